"""With postfix = DIR, the record names exactly those to whom real Postfix delivers."""

import json
import os
import random
import smtplib
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Event, Thread

import pytest
from harness import LOOPBACK, MILTER, PATIENCE, run, wait_for
from server import MariaDb, Slapd
from shipped import doctor, recipient_lines
from stack import rule, running_stack

pytestmark = pytest.mark.root

USERS = [f"u{number}" for number in range(14)]
DOMAINS = ["example.com", "example.org", "old.example"]


def sqlite_table(folder, entries):
    with sqlite3.connect(folder / "table.db") as database:
        database.execute("CREATE TABLE alias (name, target)")
        database.executemany("INSERT INTO alias VALUES (?, ?)", entries)
    (folder / "sqlite.cf").write_text(
        f"dbpath = {folder}/table.db\nquery = SELECT target FROM alias WHERE name = '%s'\n")
    return f"sqlite:{folder}/sqlite.cf"


def generated_entries(chance, count, most):
    """Targets are later users, or the key itself, since Postfix refuses mail for a loop."""
    for _ in range(count):
        place = chance.randrange(len(USERS) - 1)
        user, domain = USERS[place], chance.choice(DOMAINS)
        key = chance.choice([f"{user}@{domain}"] * 3 + [f"{user}+a@{domain}", user, f"{user}+b"])
        targets = [chance.choice(USERS[place + 1:]) + chance.choice(["", "@example.net", *(f"@{d}" for d in DOMAINS)])
                   for _ in range(chance.randint(1, most))]
        if most > 1 and "@" in key and chance.random() < 0.2:
            targets.append(key)
        yield key, ", ".join(targets)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_generated_tables(folder, seed):
    chance = random.Random(seed)

    def text_table(name, count, most=3, more=""):
        entries = dict(generated_entries(chance, count, most))
        (folder / name).write_text("".join(f"{key} {value}\n" for key, value in entries.items()) + more)
        return f"hash:{folder}/{name}"

    (folder / "regexp").write_text("/^(u[0-9]+)-r(\\+.*)?@/ ${1}@example.org, r@example.net\n/^u5$/ never\n")
    (folder / "aliases").write_text("u12: u13, far@example.net\nu11+a: u13@example.org\n")
    virtual = [text_table("virtual", 8, more="@old.example @example.org\n" if seed != 2 else ""),
               f"regexp:{folder}/regexp", "proxy:" + sqlite_table(folder, list(generated_entries(chance, 10, 2)))]
    chance.shuffle(virtual)
    main = f"""
virtual_alias_maps = {" ".join(virtual)}
alias_maps = hash:{folder}/aliases
canonical_maps = {text_table("canonical", 3, 1)}
recipient_canonical_maps = {text_table("recipient", 2, 1)}
recipient_bcc_maps = {text_table("copies", 3, 1)}
sender_bcc_maps = inline:{{@example.org=u10}}
always_bcc = {"all@example.net" if seed == 1 else ""}
propagate_unmatched_extensions = {"canonical" if seed == 2 else "canonical, virtual"}
masquerade_domains = example.org
masquerade_classes = envelope_recipient
"""
    indexed = [("postmap", folder / name) for name in ("virtual", "canonical", "recipient", "copies")]
    with running_stack(folder, main, drivers=["sqlite"], indexed=[*indexed, ("postalias", folder / "aliases")]) as stack:
        addresses = [chance.choice(USERS) + chance.choice(["", "", "+a", "+b", "-r", "-r+c"]) + "@"
                     + chance.choice([*DOMAINS, "host.example.org"]) for _ in range(60)]
        marks = {address: stack.send(chance.choice([str.lower, str.title])(address),
                                     sender=chance.choice(["x@example.net", "x@example.org"]))
                 for address in addresses}
        outcomes = {address: stack.outcome(mark) for address, mark in marks.items()}
    assert {address: outcome for address, outcome in outcomes.items() if outcome[0] != outcome[1]} == {}
    assert max(len(delivered) for _, delivered in outcomes.values()) >= 4


def test_domains_changes_and_explicit_keys(folder):
    (folder / "domains").write_text("# hosted\nhosted.example\n")
    main = f"virtual_mailbox_domains = {folder}/domains\nrelay_domains = relayed.example\n"
    main += f"virtual_alias_maps = hash:{folder}/virtual\nmessage_size_limit = 52428800\n"
    (folder / "virtual").write_text("sales@example.com ann\n")
    rules = rule("in", "scope = internal") + rule("out", "scope = external")
    with running_stack(folder, main, rules, indexed=[("postmap", folder / "virtual")]) as stack:
        for domain, expected in (("hosted", ["in"]), ("sub.relayed", ["in", "out"]), ("other", ["out"])):
            stack.send(f"a@{domain}.example", sender="ann@example.com")
            assert stack.rules() == ["archive", *expected]
        assert b"larger than 51100K" in stack.milter.ctl("explain", "a", "b").stdout

        def reached():
            return recipient_lines(stack.milter.wait_records(1, stack.send("sales@example.com"))[0])[0].split()[1]

        assert reached() == "ann@example.com,"
        (folder / "virtual").write_text("sales@example.com bob\n")
        stack.postfix.tool("postmap", folder / "virtual")
        assert reached() == "bob@example.com,"
        stack.postfix.tool("postconf", "-e", "virtual_alias_maps = inline:{sales@example.com=carl}")
        stack.postfix.settle()
        assert reached() == "carl@example.com,"
        with open(stack.milter.config, "a") as config:
            config.write(f"[expansion]\nvirtual = {folder}/virtual\norigin = example.org\n")
        stack.milter.ctl("reload")
        assert reached() == "bob@example.org,"


@pytest.mark.parametrize("maps", [
    "sender_canonical_maps = regexp:{ {/^([^=]*)@example.com/ SRS0=x1=AB=example.com=$$1@srs.example} }",
    "sender_canonical_maps = inline:{ann@example.com=noreply@example.net}",
    "canonical_maps = inline:{ann@example.com=ann.lee@example.org}",
])
def test_a_rewritten_sender_matches_its_rules(folder, maps):
    with running_stack(folder, maps, rule("ann", "people = ann@example.com")) as stack:
        for sender, expected in (("ann", ["archive", "ann"]), ("bob", ["archive"])):
            stack.postfix.tool("sendmail", "-f", f"{sender}@example.com", "x@example.net",
                               input=f"Subject: from-{sender}\n\n".encode())
            (delivery,) = stack.sink.wait(1, f"from-{sender}".encode())
            assert delivery.sender != "ann@example.com" and stack.rules() == expected


class SocketMap(StreamRequestHandler):
    """Knows no key. It fails for "bad", and keeps "slow" waiting."""

    def handle(self):
        while length := b"".join(iter(lambda: self.rfile.read(1).strip(b":"), b"")):
            key = self.rfile.read(int(length) + 1)
            if b"slow" in key:
                self.server.waiting.append(key)
                self.server.go_on.wait(PATIENCE)
            reply = b"TEMP out of order" if b"bad" in key else b"NOTFOUND "
            self.wfile.write(b"%d:%s," % (len(reply), reply))


def test_a_key_that_fails_or_hangs_costs_only_its_own_mail(folder):
    with ThreadingTCPServer((LOOPBACK, 0), SocketMap) as server, ThreadPoolExecutor(6) as clients:
        server.daemon_threads, server.waiting, server.go_on = True, [], Event()
        Thread(target=server.serve_forever, daemon=True).start()
        people = f"people = socketmap:inet:{LOOPBACK}:{server.server_address[1]}:people"
        with running_stack(folder, "", rule("some", people)) as stack:
            slow = [clients.submit(stack.postfix.send, b"\r\n", "", ["slow@example.net"]) for _ in range(6)]
            wait_for(lambda: len(server.waiting) == 6, "the slow look-ups")
            with pytest.raises(smtplib.SMTPDataError) as refusal:
                stack.send("bad@example.net")
            assert refusal.value.smtp_code == 451
            problems = json.loads(stack.milter.ctl("status", "--json", check=False).stdout)["problems"]
            assert "cannot look in socketmap:" in problems[0] and "out of order" in problems[0]
            stack.send("good@example.net")
            assert stack.rules() == ["archive"] and not any(mail.done() for mail in slow)
            assert [mail.exception(PATIENCE).smtp_code for mail in slow] == [451] * 6
            assert "no answer within 10 seconds" in stack.milter.log() and len(stack.milter.records()) == 1
            server.go_on.set()
        server.shutdown()


class SlowMap(StreamRequestHandler):
    def handle(self):
        self.server.connections.append(self)
        while length := b"".join(iter(lambda: self.rfile.read(1).strip(b":"), b"")):
            self.rfile.read(int(length) + 1)
            time.sleep(0.03)
            self.wfile.write(b"9:NOTFOUND ,")


@pytest.mark.parametrize("proxy, most", [("proxy:", 4), ("", 8)])
def test_a_burst_opens_few_connections(folder, proxy, most):
    with ThreadingTCPServer((LOOPBACK, 0), SlowMap) as server, ThreadPoolExecutor(60) as clients:
        server.daemon_threads, server.connections = True, []
        Thread(target=server.serve_forever, daemon=True).start()
        people = f"people = {proxy}socketmap:inet:{LOOPBACK}:{server.server_address[1]}:people"
        with running_stack(folder, "", rule("some", people)) as stack:
            sessions = [stack.postfix.connect() for _ in range(60)]
            list(clients.map(lambda session: session.sendmail("a@example.net", "b@example.net", "\r\n"), sessions))
            stack.sink.wait(60)
            assert 2 <= len(server.connections) <= most
        server.shutdown()


def test_a_long_list_is_remembered_only_until_it_changes(folder):
    members = ", ".join(f"user{number}@example.org" for number in range(50))
    virtual, included = folder / "virtual", folder / "included"
    virtual.write_text(f"hashed@example.org {members}\n")
    included.write_text(members + "\n")
    main = f"virtual_alias_maps = hash:{virtual}\nalias_maps = inline:{{ {{listed = :include:{included}}} }}"
    rules = rule("hashed", "people = members:hashed@example.org") + rule("listed", "people = members:listed@example.com")
    with running_stack(folder, main, rules, indexed=[("postmap", virtual)]) as stack:
        time.sleep(2.1)  # nothing is remembered of files that are newer than this
        for address, expected in [("user7", ["hashed", "listed"]), ("new", []), ("user8", ["hashed", "listed"])]:
            stack.send(f"{address}@example.org")
            assert stack.rules() == ["archive", *expected]
        included.write_text(members + ", new@example.org\n")
        stack.send("new@example.org")
        assert stack.rules() == ["archive", "listed"]
        virtual.write_text(f"hashed@example.org {members}, new@example.org\n")
        stack.postfix.tool("postmap", virtual)
        stack.send("new@example.org")
        assert stack.rules() == ["archive", "hashed", "listed"]


def test_people_by_table_group_and_list(folder):
    groups = sqlite_table(folder, [("traders", "ann@example.org"), ("traders", "bob")])
    main = "virtual_alias_maps = inline:{ {board@example.org = carl@example.org, dora} }"
    rules = (rule("group", f"people = {groups}(traders)") + rule("list", "people = members:board@example.org")
             + rule("table", "people = inline:{@example.org=1, eve@example.com=1}\nexclude = regexp:{{/^ann@/ 1}}")
             + rule("empty", f"people = {groups}(Sales, EMEA), members:nobody@example.org"))
    with running_stack(folder, main, rules, ["sqlite"]) as stack:
        for address, expected in {"ann+x@example.org": ["group", "table"], "ann@example.org": ["group"],
                                  "bob@example.com": ["group"], "dora@example.com": ["list"],
                                  "eve+x@example.com": ["table"], "fred@example.com": []}.items():
            stack.send(address)
            assert stack.rules() == ["archive", *expected], address
        check = run(MILTER, "-n", "-c", stack.milter.config, env=stack.milter.env).stderr.decode()
        for said in (check, stack.milter.log(), stack.milter.ctl("status").stdout.decode(),
                     doctor(stack.milter, stack.postfix)[1]):
            assert "(Sales, EMEA) lists nobody" in said and "members:nobody@example.org lists nobody" in said
        with sqlite3.connect(folder / "table.db") as database:
            database.execute("DELETE FROM alias")
        stack.send("bob@example.com")
        assert stack.rules() == ["archive"] and "(traders) lists nobody" in stack.milter.log()


def test_doctor_asks_each_table_as_the_daemons_user(folder):
    (folder / "secret").write_text("/^a@/ b\n")
    with running_stack(folder, f"virtual_alias_maps = regexp:{folder}/secret", drivers=["sqlite"]) as stack:
        assert "can ask Postfix's tables" in doctor(stack.milter, stack.postfix)[1]
        (folder / "secret").chmod(0o600)
        os.chown(stack.milter.state, 65534, 65534)
        status, report = doctor(stack.milter, stack.postfix)
    assert status == 78 and "the user nobody cannot look in regexp:" in report and "usermod -aG" in report


LDIF = "".join(f"dn: cn={name},dc=example,dc=com\nobjectClass: inetOrgPerson\ncn: {name}\nsn: {name}\n"
               f"mail: {name}@example.org\n\n" for name in ("ann", "bob", "carl")) + """\
dn: cn=traders,dc=example,dc=com
objectClass: groupOfNames
cn: traders
description: traders@example.org
member: cn=ann,dc=example,dc=com
member: cn=bob,dc=example,dc=com
"""


@pytest.mark.peer
def test_ldap(folder):
    with Slapd(folder / "slapd", LDIF) as slapd:
        (folder / "ldap.cf").write_text(
            f"server_host = ldap://{LOOPBACK}:{slapd.port}\nversion = 3\nbind = no\nsearch_base = dc=example,dc=com\n"
            "query_filter = (description=%s)\nresult_attribute = mail\nspecial_result_attribute = member\n")
        table = f"ldap:{folder}/ldap.cf"
        rules = rule("traders", f"people = {table}(traders@example.org)")
        with running_stack(folder, f"virtual_alias_maps = proxy:{table}", rules, ["ldap"]) as stack:
            assert stack.outcome(stack.send("Traders+x@example.org")) == ({"ann+x@example.org", "bob+x@example.org"},) * 2
            for user, expected in (("bob", ["archive", "traders"]), ("carl", ["archive"])):
                stack.send(f"{user}@example.org")
                assert stack.rules() == expected
            slapd.stop()
            assert stack.milter.ctl("explain", "a", "b", check=False).returncode == 75
            slapd.start()
            stack.send("ann@example.org")
            assert stack.rules() == ["archive", "traders"]


@pytest.mark.peer
def test_mariadb(folder):
    with MariaDb(folder / "mariadb") as database:
        database.execute("""CREATE DATABASE mail; USE mail;
            CREATE TABLE alias (name VARCHAR(99), target VARCHAR(99)) CHARACTER SET latin1;
            INSERT INTO alias VALUES ('sales@example.org', 'ann@example.org'), ('sales@example.org', 'bob'),
                ('@old.example', '@example.org');""")
        (folder / "mysql.cf").write_text(f"hosts = {LOOPBACK}:{database.port}\nuser = u\ndbname = mail\n"
                                         "query = SELECT target FROM alias WHERE name = '%s'\n")
        main = f"virtual_alias_maps = proxy:mysql:{folder}/mysql.cf"
        with running_stack(folder, main, rule("ann", "people = ann@example.org"), ["mysql"]) as stack:
            assert stack.outcome(stack.send("sales@old.example")) == ({"ann@example.org", "bob@example.com"},) * 2
            assert stack.rules() == ["archive", "ann"]
            # A Latin-1 column cannot be compared with this key, which ends that postmap process.
            assert stack.milter.ctl("explain", "a", "中@example.org", check=False).returncode == 75
            database.execute("UPDATE mail.alias SET target = 'carl' WHERE target LIKE 'ann%';")
            assert stack.outcome(stack.send("sales@example.org")) == ({"carl@example.com", "bob@example.com"},) * 2
