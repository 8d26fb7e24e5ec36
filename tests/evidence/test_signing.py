"""The node's key and the records' signatures, judged by dkimpy."""

import base64
import os
import re
import stat
from pathlib import Path

import dkim
import pytest
from archive import letter, rule, wait_empty, wait_row
from harness import MILTER, run
from milter import MAILDIR_RULE
from mta import Postfix, Sendmail
from node import store, verdicts, verify
from node_fixtures import *  # noqa: F403

CROWD = "Cc: " + ",\r\n ".join(f"Person {n} <p{n}@example.com>" for n in range(1200)) + "\r\n"
EIGHT_BIT = "Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n"
AWKWARD = [
    letter("plain"),
    letter("Grüße", "Grüße\r\n".encode(), EIGHT_BIT),
    letter("ends", b".\r\nbare\nline\rends \r\nFrom here\r\n\r\n\r\n"),
    letter("long", b"x" * 3000 + b"\0\r\nno end"),
    letter("crowd", headers=CROWD),
    letter("signed", headers="DKIM-Signature: v=1; d=example.org; s=mailscribe-0; b=x\r\n"),
    b"From: root\r\n\r\n",
]


def dkimpy_accepts(record, dns_record):
    return dkim.verify(record, dnsfunc=lambda name, timeout=0: dns_record)


def dns_record(node):
    (line,) = node.ctl("key", "--dns").stdout.splitlines()
    return line


@pytest.mark.parametrize("limit", ["", "max_message_size = 10\n"], ids=["parsed", "unparsed"])
def test_dkimpy_accepts_every_form_of_record(start, archive, sample, limit):
    forms = ("msg", "rfc822", "both")
    rules = [rule(archive.url, form, f"{form}@archive.example.com", format=form) for form in forms]
    node = start(limit + "".join(rules) + MAILDIR_RULE + "format = both\n")
    node.journal(sample("--crlf"), *AWKWARD)
    records = [delivery.data for delivery in archive.deliveries] + node.records()
    key = dns_record(node)

    assert len(records) == 4 * (1 + len(AWKWARD))
    assert all(dkimpy_accepts(record, key) for record in records)
    assert not dkimpy_accepts(records[0].replace(b"bob@", b"eve@"), key)
    assert not dkimpy_accepts(b"Cc: eve@example.com\r\n" + records[0], key)


def test_dkimpy_accepts_the_records_of_real_mail(start, corpus):
    mails = [re.sub(rb"\r?\n", b"\r\n", path.read_bytes()) for path in sorted(corpus.glob("*/*.eml"))]
    mails = [mail for mail in mails if re.match(rb"[\w-]+:", mail) and b"\0" not in mail and len(mail) < 200_000]
    node = start(MAILDIR_RULE + "format = both\n")
    node.journal(*mails)
    node.ctl("seal")
    key = dns_record(node)

    assert len(mails) > 10 and [dkimpy_accepts(record, key) for record in node.records()] == [True] * len(mails)
    assert node.verify()["counts"] == {"intact": len(mails)}


def test_a_retry_after_a_restart_has_the_same_bytes(start, archive):
    archive.replies["DATA"] = "451 Later"
    node = start(rule(archive.url))
    node.submit(1)
    wait_row(node)
    archive.replies.clear()
    wait_empty(start(rule(archive.url)))

    first, second = archive.offers
    assert first.data == second.data and first.data.startswith(b"DKIM-Signature: ")


def test_records_of_an_earlier_key_still_verify(start):
    node = start()
    node.journal(1)
    node.ctl("seal")
    old_keys, old_dns = node.keys(), dns_record(node)
    node.journal(2)
    new_keys = node.ctl("key", "--rotate").stdout
    start().journal(3)
    node.ctl("seal")

    assert new_keys.endswith(old_keys) and len(new_keys.splitlines()) == 2 and node.keys() == new_keys
    assert node.verify()["counts"] == {"intact": 3}
    assert "unsigned" in verdicts(verify(old_keys, node.maildir))
    accepted = {number: dkimpy_accepts(*node.records(b"Letter %d" % number), old_dns) for number in (1, 2, 3)}
    assert accepted == {1: True, 2: True, 3: False}
    assert dkimpy_accepts(*node.records(b"Letter 3"), dns_record(node))


def test_the_name_for_dns_is_that_in_the_signature(start):
    node = start("[evidence]\nsigning_domain = journal.example.net\n" + MAILDIR_RULE)
    node.journal(1)
    asked = []
    dkim.verify(*node.records(), dnsfunc=lambda name, timeout=0: asked.append(name))
    assert asked[0].endswith(b"._domainkey.journal.example.net.")
    assert asked[0][:-1] in node.ctl("key", "--dns").stderr


def test_signing_can_be_turned_off(start):
    node = start("[evidence]\nsign = no\n" + MAILDIR_RULE)
    node.journal(1)
    assert b"No destination" in node.ctl("seal").stdout
    assert b"DKIM" not in node.records()[0] and node.notes() == []


def test_a_key_that_cannot_be_trusted_stops_the_start(start):
    node = start()
    seed = node.seed()
    node.stop()
    key = node.state / "seal/key"
    sound = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600

    for content, mode, words in (
        (sound.replace(base64.b64encode(seed), base64.b64encode(bytes(32))), 0o600, b"is damaged"),
        (b"", 0o600, b"is damaged"),
        (sound.replace(b"version=1", b"version=2"), 0o600, b"later mailscribe"),
        (sound, 0o644, b"chmod 600"),
    ):
        key.write_bytes(content)
        key.chmod(mode)
        assert words in run(MILTER, "-c", node.config, check=False).stderr
        assert key.read_bytes() == content

    key.unlink()
    assert b"at its first start" in node.ctl("key", check=False).stderr


def writable_memory(pid):
    """Leaves out the mappings of a gigabyte and more, which are a sanitizer's."""
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for first, last in re.findall(r"(?m)^(\w+)-(\w+) rw", Path(f"/proc/{pid}/maps").read_text()):
            size = int(last, 16) - int(first, 16)
            if size < 1 << 27:
                yield os.pread(memory.fileno(), size, int(first, 16))


@pytest.mark.root
def test_workers_never_have_the_key(start):
    node = start()
    node.journal(1)
    pid, seed = node.process.pid, node.seed()
    workers = [child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()]

    def has_key(process):
        return any(seed in part or base64.b64encode(seed) in part for part in writable_memory(process))

    assert workers and has_key(pid) and not any(map(has_key, workers))
    files = [os.readlink(fd) for worker in workers for fd in Path(f"/proc/{worker}/fd").iterdir()]
    assert [file for file in files if "/seal" in file] == []


@pytest.mark.root
def test_records_and_manifests_survive_a_seven_bit_relay(start, archive, folder, sample):
    seven_bit = "smtp_discard_ehlo_keywords = 8bitmime smtputf8\nsmtputf8_enable = no"
    with Postfix(folder / "relay", None, archive.port, seven_bit) as relay:
        url = f"smtp://127.0.0.1:{relay.port}"
        node = start(rule(url, manifests="yes") + rule(url, "mail", "mail@archive.example.com", format="rfc822"))
        node.journal(sample("--crlf"), *AWKWARD[:2], letter("labelled", headers=EIGHT_BIT))
        node.ctl("seal")
        deliveries = archive.wait(10)
    usual = [one.data for one in deliveries if one.recipients == ["journal@archive.example.com"]]
    (rfc822,) = [one.data for one in deliveries if one.data not in usual and b"Letter plain" in one.data]
    (downgraded,) = [one.data for one in deliveries if one.data not in usual and b"Letter Gr" in one.data]

    assert downgraded not in usual and not dkimpy_accepts(downgraded, dns_record(node))
    assert verify(node.keys(), store(folder / "kept", usual))["counts"] == {"intact": 4}
    assert dkimpy_accepts(rfc822, dns_record(node))


@pytest.mark.root
def test_records_of_broken_mime_survive_sendmail(start, archive, folder):
    """Sendmail rewrites the structure of all that it relays."""
    parts = [
        "--b\n\nnever closed", "no parts", "--b \n\npadded\n--b-- ", "--b\n--b\nX-Only: headers\n--b--",
        "--b\nX-Spaced : y\nno blank line\n--b--", f"--b\n{'Q' * 200}:debris\n\ntext\n--b--",
        "--b\nContent-Type: multipart/mixed; boundary=ü\n\n--ü\n\ninner\n--b--",
        "--b\nContent-Type: message/rfc822\n\n--b--",
        "--b\nContent-Type: message/rfc822\n\nFrom ann Mon Jan  1 00:00:00 2024\nSubject: x\n--b--",
        "--b\nContent-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\nU3ViamVjdDogeAoKeQo=\n--b--",
    ]
    mixed = "MIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n"
    mails = [letter(n, f"{text}\n".replace("\n", "\r\n").encode(), mixed) for n, text in enumerate(parts)]
    with Sendmail(folder / "relay", None, archive.port) as relay:
        node = start(rule(f"smtp://127.0.0.1:{relay.port}", manifests="yes"))
        node.journal(*mails)
        node.ctl("seal")
        relayed = [one.data for one in archive.wait(len(mails) + 2)]
    assert verify(node.keys(), store(folder / "kept", relayed))["counts"] == {"intact": len(mails)}


@pytest.mark.root
@pytest.mark.parametrize(
    "setting",
    [
        "masquerade_domains = example.com\nlocal_header_rewrite_clients = static:all",
        "smtp_generic_maps = inline:{ alice@sales.example.com=a@example.net, mailscribe@mx.sales.example.com=m@example.net }",
        "append_dot_mydomain = yes\nlocal_header_rewrite_clients = static:all",
    ],
)
def test_records_and_manifests_verify_after_a_relay_has_rewritten_their_addresses(start, archive, folder, setting):
    crowd = ",\r\n ".join(f"=?utf-8?q?J=C3=B6rg=3B_{n}?= <p{n}@sales.example.com>" for n in range(200))
    mail = f'From: "A|B; C" <alice@sales.example.com>\r\nTo: bob@desk, {crowd}\r\nCc: {crowd}\r\n\r\nHello.\r\n'
    with Postfix(folder / "relay", None, archive.port, setting) as relay:
        node = start("hostname = mx.sales.example.com\n" + rule(f"smtp://127.0.0.1:{relay.port}", manifests="yes"))
        node.journal(mail.encode())
        node.ctl("seal")
        relayed = [one.data for one in archive.wait(3)]
    record, first, manifest = sorted(relayed, key=lambda data: b"X-Mailscribe-Note:" in data)

    assert not dkimpy_accepts(record, dns_record(node))
    assert dkimpy_accepts(manifest, dns_record(node)) == ("append_dot" in setting)
    assert verify(node.keys(), store(folder / "kept", relayed))["counts"] == {"intact": 0, "readdressed": 1}
    for forged in (record.replace(b"z=From:", b"z=From:x"), b"To: eve@example.com\r\n" + record):
        assert verdicts(verify(node.keys(), store(folder / "kept", [forged, first, manifest]))) == ["altered"]
