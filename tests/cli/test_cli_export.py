"""mailscribe export, as read back by Python's csv and mailbox, olefile and sha256sum."""

import csv
import mailbox
import os
import re

import harness
import olefile
import pytest
from cli_support import PLAIN, put, with_full_disk
from records import exchange_report, letter, record

MAILS = [
    bytes(letter("First", "From here\n>From there\n")),
    bytes(letter("Second")).replace(b"\n", b"\r\n"),
    b"From: ann@example.com\nSubject: Third\n\nA NUL \0 and no last line end",
]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    root = tmp_path_factory.mktemp("archive")
    for day, (mail, form) in enumerate(zip(MAILS, ["rfc822", "msg", "both"]), 1):
        put(root / f"new/{9 - day}", record(mail, "--format", form, "--received", f"2026-03-0{day}T09:00:00Z"))
    put(root / "new/other", record(PLAIN.replace(b"bob@", b"cy@"), "--rcpt", "cy@example.com"))
    return root


def export(form, target, *arguments, check=True):
    """The rows of the load file, once sha256sum has accepted every file of the export."""
    result = harness.run(harness.CLI, "export", "--as", form, "-C", target, *arguments, check=check)
    checked = harness.run("env", "-C", target, "sha256sum", "--strict", "-c", "SHA256SUMS").stdout.decode()
    files = {str(path.relative_to(target)) for path in target.rglob("*") if path.is_file()}
    assert {line.removesuffix(": OK") for line in checked.splitlines()} == files - {"SHA256SUMS"}
    with open(target / "loadfile.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file)), result


def test_exact_originals_in_order_of_time(archive, tmp_path):
    rows, _ = export("eml", tmp_path / "a/b", "--to", "bob@example.com", archive)
    assert [row["file"] for row in rows] == ["000001.eml", "000002.eml", "000003.eml"]
    assert [(tmp_path / "a/b" / row["file"]).read_bytes() for row in rows] == MAILS
    assert (tmp_path / "a/b").stat().st_mode & 0o077 == 0


def test_records_as_they_are(archive, tmp_path):
    rows, _ = export("record", tmp_path, archive)
    assert len(rows) == 4
    for row in rows:
        assert (tmp_path / row["file"]).read_bytes() == open(row["source"], "rb").read()


def test_msg_files_from_every_format(mailscribe, archive, tmp_path):
    rows, _ = export("msg", tmp_path, "--to", "bob", archive)
    for row, mail, subject in zip(rows, MAILS, ["First", "Second", "Third"], strict=True):
        with olefile.OleFileIO(tmp_path / row["file"]) as file:
            assert file.openstream("__substg1.0_0037001F").read().decode("utf-16le") == subject
        assert mailscribe("original", tmp_path / row["file"]).stdout == mail


def test_one_mbox(archive, tmp_path):
    rows, _ = export("mbox", tmp_path, "--to", "bob", archive)
    box = mailbox.mbox(tmp_path / "export.mbox")
    assert [(row["number"], row["file"]) for row in rows] == [(number, "export.mbox") for number in "123"]
    assert box[0].get_from() == "ann@example.com Sun Mar  1 09:00:00 2026"
    unquoted = [re.sub(rb"(?m)^>(>*From )", rb"\1", box.get_bytes(key)) for key in box.keys()]
    assert unquoted == [MAILS[0], MAILS[1].replace(b"\r\n", b"\n"), MAILS[2] + b"\n"]


@pytest.mark.parametrize("line", [b"From here", b">From there"])
def test_the_original_comes_out_of_an_mbox_that_quotes_only_from(tmp_path, line):
    mail = PLAIN + line + b"\n"
    box = mailbox.mbox(tmp_path / "box")
    box.add(record(mail, "--format", "rfc822").replace(b"\r\n", b"\n"))
    box.close()
    export("eml", tmp_path / "out", "--text", "here", tmp_path / "box")
    assert (tmp_path / "out/000001.eml").read_bytes() == mail


def test_the_load_file_has_the_whole_envelope(tmp_path):
    envelope = ["--from", "desk@example.com", "--login", "CORP\\ann", "--label", "Hold", "--rcpt", "bob@example.com", "cy@example.com"]
    envelope += ["--rcpt", "di@example.com", "--expanded", "board@example.com"]
    source = put(tmp_path / "r", record(letter('Grüße, "Bob"'), *envelope))
    (row,), _ = export("eml", tmp_path / "out", source)
    assert f"{row.pop('sha256')}  000001.eml\n" in (tmp_path / "out/SHA256SUMS").read_text()
    assert row == {
        "number": "1", "file": "000001.eml", "received": "2026-03-03T09:00:00Z", "sender": "desk@example.com",
        "on_behalf_of": "ann@example.com", "to": "bob@example.com", "cc": "",
        "bcc": "cy@example.com; di@example.com (via board@example.com)", "other_recipients": "",
        "subject": 'Grüße, "Bob"', "message_id": "<1@example.com>", "label": "Hold", "source": str(source),
        "login": "CORP\\ann", "sender_names": "", "recipient_names": "", "attachments": "", "signature": "not verified",
        "imported": "", "envelope_source": "",
    }


def test_a_subject_stays_text_in_a_spreadsheet(tmp_path):
    computed = ["=1+1", "+1 555", "-cmd", "@SUM(A1)", "＝1+1", "007", "1/2", "'quoted"]
    plain = ["2 questions", "a=b", "E"]
    for number, subject in enumerate(computed + plain):
        put(tmp_path / f"in/{number}", record(letter(subject)))
    rows, _ = export("record", tmp_path / "out", tmp_path / "in")
    assert {row["subject"] for row in rows} == {"'" + subject for subject in computed} | set(plain)


def test_exchanges_reports(mailscribe, tmp_path):
    outlook = mailscribe("convert", "--to", "msg", input=mailscribe("convert", "--to", "tnef", input=PLAIN).stdout).stdout
    put(tmp_path / "in/1", exchange_report(PLAIN))
    put(tmp_path / "in/2", exchange_report(outlook))
    rows, result = export("eml", tmp_path / "eml", tmp_path / "in")
    assert (tmp_path / "eml" / rows[0]["file"]).read_bytes() == PLAIN
    assert "At noon?" in harness.parse((tmp_path / "eml" / rows[1]["file"]).read_bytes()).get_body().get_content()
    assert b"in/2: warning: the record has no exact original" in result.stderr
    rows, _ = export("msg", tmp_path / "msg", tmp_path / "in")
    assert (tmp_path / "msg" / rows[1]["file"]).read_bytes() == outlook


def test_an_altered_original_is_named_and_left_out(archive, tmp_path):
    bad = put(tmp_path / "bad", record(PLAIN, "--format", "rfc822").replace(b"noon", b"nine"))
    rows, result = export("eml", tmp_path / "out", archive, bad, check=False)
    assert (result.returncode, len(rows)) == (os.EX_DATAERR, 4)
    assert f"{bad}: not exported: the record was altered" in result.stderr.decode()


def test_nothing_matches(archive, tmp_path):
    assert export("eml", tmp_path, "--person", "nobody@example.com", archive)[0] == []


def test_nothing_is_overwritten(mailscribe, archive, tmp_path):
    earlier = put(tmp_path / "000001.eml", b"earlier")
    result = mailscribe("export", "--as", "eml", "-C", tmp_path, archive, check=False)
    assert (result.returncode, earlier.read_bytes()) == (os.EX_CANTCREAT, b"earlier")


def test_a_full_disk_leaves_no_checksums(archive, tmp_path):
    assert with_full_disk("export", "--as", "record", "-C", tmp_path, archive).returncode == os.EX_IOERR
    assert not (tmp_path / "SHA256SUMS").exists()
