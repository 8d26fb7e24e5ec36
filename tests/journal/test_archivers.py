"""The parsers of open archivers find the mail in the record that a mail server gets by default."""

import base64
import json
import os
from email.message import EmailMessage

import pytest
from archive import letter, rule
from harness import parse, run
from node_fixtures import *  # noqa: F403
from unpack import CACHE, library_path, unpack

pytestmark = pytest.mark.peer

# Open Archiver reads mail with this.
MAILPARSER = "mailparser@3.15.2"
PARSE = """
require("mailparser").simpleParser(process.stdin).then(mail => console.log(JSON.stringify(
    {text: mail.text, files: mail.attachments.map(file => [file.filename, file.content.toString("base64")])})))
"""
FIGURES = bytes(range(256))


@pytest.fixture(params=["7bit", "8bit"])
def record(request, start, archive):
    mail = EmailMessage()
    for name, value in parse(letter()).items():
        mail[name] = value
    mail.set_content("The word quince is only here." + " Grüße" * (request.param == "8bit"), cte=request.param)
    mail.add_attachment(FIGURES, "application", "octet-stream", filename="figures.bin")
    start(rule(archive.url)).submit(bytes(mail).replace(b"\n", b"\r\n"))
    return archive.wait(1, b"X-MS-Journal-Report")[0].data


def test_mailparser(record):
    prefix = CACHE / MAILPARSER
    if not (prefix / "node_modules/.package-lock.json").exists():
        run("npm", "install", "--prefix", prefix, "--ignore-scripts", "--no-audit", "--no-fund", MAILPARSER)
    found = json.loads(run("env", f"NODE_PATH={prefix}/node_modules", "node", "-e", PARSE, input=record).stdout)
    assert "quince" in found["text"] and "Sender: " in found["text"]
    assert [name for name, _ in found["files"]] == ["figures.bin", "original.msg"]
    assert base64.b64decode(found["files"][0][1]) == FIGURES


def test_notmuch(record, tmp_path):
    root = unpack("notmuch")
    (tmp_path / "mail").mkdir()
    (tmp_path / "mail/record").write_bytes(record)
    (tmp_path / "config").write_text(f"[database]\npath={tmp_path}/mail\n")
    env = os.environ | {"NOTMUCH_CONFIG": str(tmp_path / "config"), "LD_LIBRARY_PATH": library_path(root)}
    run(root / "usr/bin/notmuch", "new", env=env)
    for query, count in (("body:quince", b"1\n"), ("attachment:figures.bin", b"1\n"), ("medlar", b"0\n")):
        assert run(root / "usr/bin/notmuch", "count", query, env=env).stdout == count


def test_our_own_commands(record, mailscribe, tmp_path):
    (tmp_path / "record").write_bytes(record)
    original = mailscribe("original", input=record).stdout
    assert (original in record) == original.isascii() and b"quince" in original
    assert len(mailscribe("search", "--text", "quince", tmp_path / "record").stdout.splitlines()) == 1
    for form, expected in (("eml", original), ("msg", parse(record).get_payload(2).get_content())):
        mailscribe("export", "--as", form, "-C", tmp_path / form, tmp_path / "record")
        assert (tmp_path / form / f"000001.{form}").read_bytes() == expected
