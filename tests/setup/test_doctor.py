"""doctor names each mistake, with a fix that works. It meets only servers that the test started."""

import itertools
import json
import re
import socket

import pytest
from harness import CTL, LOOPBACK, free_port, open_folder, run, wait_for
from milter import MAILDIR_RULE, Milter
from mta import Postfix
from shipped import complaints, doctor, milter_beside, name_postfix, paste, snippet
from sink import Sink

pytestmark = pytest.mark.root

OURS = "unix:mailscribe/milter.sock"
SUBMISSION = "submission inet n - y - - smtpd\n  -o "
BAD_ALIASES = "[expansion]\naliases = mailscribe.conf"
RULE_BY_PERSON = "people = cfo@example.com\n"


@pytest.fixture(scope="module")
def running():
    with open_folder() as folder:
        with milter_beside(Postfix(folder / "postfix", None, 0)) as milter:
            yield milter


@pytest.fixture
def examine(running, tmp_path):
    """Postfix is only configured, never started."""
    numbers = itertools.count()

    def examine(main="", master="", settings="", chroot=True):
        queue = running.folder.parent / "postfix/queue"
        changed = re.findall(r"^\w+", main, re.M)
        lines = snippet("postfix/main.cf").splitlines(keepends=True)
        kept = "".join(line for line in lines if line.split(" ")[0] not in changed)
        main = f"queue_directory = {queue}\n{kept}" + main.replace("{queue}", str(queue))
        postfix = Postfix(tmp_path / str(next(numbers)), None, 0, main, master, chroot)
        milter = Milter(tmp_path / "milter")
        milter.config.write_text(running.config.read_text() + settings)
        return milter, postfix

    return examine


@pytest.mark.parametrize(
    "main, master, said",
    [
        ("milter_default_action = accept", "", "PROBLEM  Postfix fails open"),
        ("milter_default_action = reject", "", "PROBLEM  While we are down, Postfix rejects"),
        ("smtpd_milters = inet:localhost:8891", "", "PROBLEM  Mail by SMTP on 127.0.0.1:"),
        ("non_smtpd_milters =", "", "PROBLEM  Mail submitted locally"),
        ("", "", "warning  Bounces that Postfix writes bypass"),
        ("internal_mail_filter_classes = bounce\nbody_checks = regexp:{ {/a/ REJECT} }", "",
         "PROBLEM  Postfix applies body_checks to its own bounces"),
        ("smtpd_milters = unix:{queue}/mailscribe/milter.sock", "", "from its chroot"),
        ("receive_override_options = no_milters", "", "bypasses us (no_milters)"),
        (f"non_smtpd_milters = unix:opendkim.sock {OURS}", "", "warning  Mail submitted locally"),
        ("milter_protocol = 2", "", "warning  milter_protocol"),
        ("", SUBMISSION + "smtpd_milters=", "PROBLEM  Mail by SMTP on submission/inet bypasses"),
        ("", SUBMISSION + "milter_default_action=accept", "PROBLEM  Postfix fails open"),
    ],
)
def test_its_commands_mend_postfix(examine, main, master, said):
    milter, postfix = examine(main, master)
    status, before = doctor(milter, postfix)
    assert said in before
    assert status == (0 if said.startswith("warning") else 78)
    paste(before, postfix)
    status, after = doctor(milter, postfix)
    assert status == 0 and said not in after


@pytest.mark.parametrize(
    "main, settings, said",
    [
        (f"smtpd_milters = {{ {OURS}, default_action = accept }}", "", "PROBLEM  .* fails open"),
        (f"receive_override_options = no_milters\nnon_smtpd_milters = unix:a.sock {OURS}", "",
         "fix: take no_milters out"),
        ("message_size_limit = 5120000", "", "PROBLEM  .*\n.*set max_size = 4900K under"),
        ("message_size_limit = 52428800", "", "note  .*\n.*set max_size = 51100K under"),
        (f"smtpd_milters = {OURS} unix:clamav.sock", "", "warning  unix:clamav.sock runs after us"),
        (f"non_smtpd_milters = unix:opendkim.sock {OURS}", "[tnef]\ndkim_signed = always",
         "PROBLEM  .* breaks that signature"),
        ("smtpd_milter_maps = static:DISABLE", "", "warning  smtpd_milter_maps"),
        ("always_bcc = copy@example.com", "", "warning  .*always_bcc adds.*\n.*set postfix ="),
        ("header_checks = regexp:{ {/^X: y/ BCC c@example.com} }", "", "warning  A BCC action"),
        (f"smtpd_milters = unix:clamav.sock {OURS}", "", "note .*mail that it quarantines"),
        ("alias_maps = hash:/srv/aliases", RULE_BY_PERSON, "warning  .*\n.*set postfix = /"),
        ("virtual_alias_maps = static:x", RULE_BY_PERSON, "warning  .*\n.*set postfix = /"),
        ("recipient_delimiter = -", RULE_BY_PERSON, "warning  .*\n.*set recipient_delimiter = -"),
        ("mydestination = example.org", RULE_BY_PERSON, "warning  .*\n.*set alias_domains ="),
        ("smtpd_proxy_filter = 127.0.0.1:10025", "", "PROBLEM  .* bypasses us.*\n.*proxy_filter"),
        ("", "exclude = bot@example.com", "warning  .*\n.*set local_domains"),
        ("", "[expansion]\ntrust_orcpt = yes", "warning  trust_orcpt is on"),
        ("myorigin = example.org", BAD_ALIASES, "origin = example.org"),
        ("", BAD_ALIASES, r"warning  .*conf:\d+: skipped"),
        ("", "[spool]\nmin_free = 1000T", "PROBLEM  The spool's disk"),
        ("", "[milter]\nuser = nobody", "PROBLEM  The user nobody cannot write to the spool"),
        ("mail_owner = nobody", "", "PROBLEM  Postfix's user nobody cannot open the socket"),
    ],
)
def test_it_finds(examine, main, settings, said):
    _, report = doctor(*examine(main, settings=settings))
    assert re.search(said, report), report


@pytest.mark.parametrize(
    "main, chroot",
    [
        ("smtpd_milters = unix:/mailscribe/milter.sock", True),
        ("smtpd_milters = local:{queue}/mailscribe/milter.sock", False),
        (f"milter_default_action = accept\nsmtpd_milters = {{{OURS},default_action=tempfail}}\n"
         "non_smtpd_milters = $smtpd_milters", True),
    ],
)
def test_it_accepts(examine, main, chroot):
    milter, postfix = examine(main + "\ninternal_mail_filter_classes = bounce", chroot=chroot)
    name_postfix(milter, postfix)
    assert complaints(milter, postfix) == []


def test_socket_outside_the_chroot_and_daemon_down(folder):
    milter = Milter(folder / "milter")
    _, report = doctor(milter, Postfix(folder / "postfix", milter.socket, 0, chroot=True))
    assert "PROBLEM  The daemon is not running" in report
    assert f"fix: set socket = unix:{folder}/postfix/queue/mailscribe/milter.sock" in report
    assert not milter.state.exists()


def test_unreadable_postfix(examine):
    milter, postfix = examine()
    (postfix.conf / "main.cf").unlink()
    status, report = doctor(milter, postfix)
    assert status == 78 and "PROBLEM  Postfix's configuration cannot be read" in report


class Choosy(Sink):
    async def handle_RCPT(self, server, session, envelope, address, options):
        return "250 Fine" if address.startswith("good") else "550 No such mailbox"


def test_archives(examine):
    with Choosy() as archive, socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        ports = {"good": archive.port, "bad": archive.port, "dead": deaf.getsockname()[1]}
        rules = "".join(
            f"[journal {name}]\ndeliver = smtp://{LOOPBACK}:{port}\naddress = {name}@example.com\n"
            for name, port in ports.items()
        )
        milter, _ = examine(settings=rules)
        result = run(CTL, "-c", milter.config, "doctor", "--no-postfix", check=False)
    report = result.stdout.decode()
    assert re.search(r"^ok .* takes mail for good@example.com", report, re.M)
    assert re.search(r"^PROBLEM .* refuses mail for bad@example.com .*No such", report, re.M)
    assert re.search(rf"^PROBLEM .*:{ports['dead']} does not answer", report, re.M)
    assert (result.returncode, archive.deliveries) == (78, [])


def test_empty_file_of_people_and_open_password(examine):
    milter, postfix = examine(settings="people = ./people\nusername = u\npassword_file = secret\n")
    (milter.folder / "people").write_text("# exported\n")
    (milter.folder / "secret").write_text("swordfish\n")
    (milter.folder / "secret").chmod(0o644)
    _, report = doctor(milter, postfix)
    assert "lists nobody" in report and "Every user can read the password" in report
    assert "swordfish" not in report


def test_inet_socket_in_both_spellings(folder):
    port = free_port()
    postfix = Postfix(folder / "postfix", f"inet:{port}@localhost", 0, chroot=True)
    (postfix.queue / "etc").mkdir()
    (postfix.queue / "etc/hosts").write_text(f"{LOOPBACK} localhost\n")
    with Milter(folder / "milter", socket=f"inet:{LOOPBACK}:{port}") as milter:
        assert doctor(milter, postfix)[0] == 0
        postfix.tool("postconf", "-e", f"smtpd_milters=inet:{port}@localhost")
        _, report = doctor(milter, postfix)
    assert f" -e 'smtpd_milters=inet:{LOOPBACK}:{port}'" in report


def test_it_says_whether_postfix_runs(folder, sink):
    postfix = Postfix(folder / "postfix", None, sink.port, snippet("postfix/main.cf"))
    with milter_beside(postfix) as milter:
        with postfix:
            assert "is not running" not in doctor(milter, postfix)[1]
        (postfix.queue / "pid/master.pid").write_text(f"{milter.process.pid}\n")  # used anew
        assert f"warning  Postfix ({postfix.conf}) is not running" in doctor(milter, postfix)[1]


def test_a_maildir_that_only_the_sandbox_denies(folder):
    (folder / "archive").mkdir()
    milter = Milter(folder / "milter", f"[journal a]\ndeliver = maildir:{folder}/archive\n")
    milter.start("unshare", "-m", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', str(folder / "archive"))
    try:
        result = milter.ctl("doctor", "--no-postfix", check=False)
    finally:
        milter.stop()
    report = result.stdout.decode()
    assert result.returncode == 78 and "can write to the Maildir" not in report
    assert re.search(rf"^PROBLEM .*{folder}/archive.*Read-only.*\n.*ReadWritePaths", report, re.M), report


class Full(Sink):
    async def handle_DATA(self, server, session, envelope):
        return "452 Out of disk"


class Rebooting(Sink):
    """Fails for the first client only."""

    failed = False

    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        session.host_name = hostname
        failed, self.failed = self.failed, True
        if not failed:
            server.transport.close()
        return responses


@pytest.mark.parametrize("kind, said", [(Full, "^warning .* has deferred records"), (Rebooting, "^PROBLEM .* has paused")])
def test_what_only_the_daemon_has_met(folder, sink, kind, said):
    with kind() as archive:
        rule = f"[journal a]\ndeliver = smtp://{LOOPBACK}:{archive.port}\naddress = a@example.com\n"
        with Milter(folder / "milter", rule) as milter, Postfix(folder / "postfix", milter.socket, sink.port) as postfix:
            postfix.send(b"Subject: x\n\n")
            wait_for(lambda: json.loads(milter.ctl("status", "--json", check=False).stdout)["spool"]["oldest_age"] > 1, "a try")
            report = doctor(milter, postfix)[1]
    assert "takes mail for a@example.com" in report and re.search(said, report, re.M), report


def test_it_counts_what_a_hold_covers(folder, sink):
    rule = MAILDIR_RULE + "legal_hold = bob@example.com, bbo@example.com\n"
    with Milter(folder / "milter", rule) as milter, Postfix(folder / "postfix", milter.socket, sink.port) as postfix:
        for name in ("bob", "carl", "dora"):
            postfix.send(b"Subject: x\n\n", recipients=[f"{name}@example.com"])
        milter.wait_records(3)
        report = doctor(milter, postfix)[1]
    assert "covers 1 of 3 records" in report and re.search("warning  bbo@example.com .* covers no record", report)
