"""A real Dovecot takes records by LMTP, and reads the Maildirs that the daemon writes."""

import re
import time

import pytest
from archive import ADDRESS, certify, letter, rule, status, wait_empty, wait_row
from dovecot import NOBODY, Dovecot, prefix
from harness import LOOPBACK, open_folder, run, wait_for
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def dovecot():
    if run(*prefix(), "true", check=False).returncode != 0:
        pytest.skip("no overlay can be mounted here")
    with open_folder() as folder:
        certify(folder / "ca.pem")
        with Dovecot(folder, ADDRESS) as server:
            yield server


@pytest.mark.parametrize("way", ["socket", "tcp", "starttls"])
def test_lmtp(start, postfix, dovecot, mailscribe, way):
    url = f"lmtp:{dovecot.socket}" if way == "socket" else f"lmtp://{LOOPBACK}:{dovecot.port}"
    tls = {"starttls": "required", "ca_file": dovecot.folder / "ca.pem"} if way == "starttls" else {}
    milter = start(rule(url, connections=1, **tls))
    mails = [letter(f"{way}{size}", ".Grüße\r\n".encode() * size) for size in (1, 30000)]
    for mail in mails:
        postfix.send(mail)
    wait_empty(milter)
    assert "deferred" not in milter.log()
    assert b"takes mail for" in milter.ctl("doctor", "--no-postfix", check=False).stdout
    stored = [path for path in dovecot.maildir.glob("new/*") if f"<{way}".encode() in path.read_bytes()]
    assert sorted(mailscribe("original", path).stdout for path in stored) == mails
    assert all((b"(using TLS" in path.read_bytes()) == bool(tls) for path in stored)


def test_lmtp_to_an_unknown_mailbox_pauses(start, postfix, dovecot):
    milter = start(rule(f"lmtp:{dovecot.socket}", address="typo@archive.example.com"))
    postfix.send(letter())
    assert "550 5.1.1" in wait_row(milter)["error"]
    wait_for(lambda: "refuses our settings" in str(status(milter)["problems"]), "the status")


@pytest.mark.parametrize("folders, name, method", [("daily", "%Y-%m-%d", "gzip"), ("monthly", "%Y-%m", "zstd")])
def test_dovecot_reads_compressed_subfolders(start, postfix, dovecot, mailscribe, folders, name, method):
    milter = start(rule("maildir:{folder}/journal", folders=folders, compress=method))
    mail = letter(folders, b"Many lines.\r\n" * 20000)
    postfix.send(mail)
    wait_empty(milter)
    milter.stop()
    (path,) = milter.maildir.glob(".2*/new/*")
    mailbox = time.strftime(name, time.gmtime(int(path.name.partition(".")[0])))
    record = run(method, "-dc", input=path.read_bytes()).stdout
    assert path.parents[1].name == f".{mailbox}" and path.stat().st_size < len(record) / 2
    assert mailscribe("original", path).stdout == mail
    assert f"Letter {folders}".encode() in mailscribe("search", "--text", "many", milter.maildir).stdout

    run("chown", "-R", f"{NOBODY}:{NOBODY}", milter.maildir)
    shown = dovecot.doveadm(milter.maildir, "fetch", "-u", ADDRESS, "size.physical text", "mailbox", mailbox)
    size, text = re.fullmatch(rb"size.physical: (\d+)\ntext:\n(.*)", shown, re.DOTALL).groups()
    assert int(size) == len(record)
    assert text.replace(b"\r\n", b"\n").strip() == record.replace(b"\r\n", b"\n").strip()
