"""An export as evidence: its report, --keys, and what verify finds in it. And as a Maildir."""

import hashlib
import mailbox
import os
import re
import shutil

import harness
import pytest
from archive import letter
from cli_support import put
from dovecot import NOBODY, Dovecot
from milter import MAILDIR_RULE
from node import Node, attachments, verdicts, verify
from records import letter as plain_letter
from records import record
from test_cli_export import export

WINMAIL = (harness.SOURCE / "examples/winmail.eml").read_bytes()


@pytest.fixture(scope="module")
def sealed():
    with harness.open_folder() as folder, Node(folder / "node", MAILDIR_RULE + "format = rfc822\n") as node:
        node.journal(*(letter(number, b"Hello.\r\nFrom here on\r\n") for number in range(3)))
        node.ctl("seal")
        node.stop()
        yield node.maildir, put(folder / "keys", node.keys())


@pytest.fixture
def journal(sealed, tmp_path):
    return shutil.copytree(sealed[0], tmp_path / "journal")


@pytest.fixture
def keys(sealed):
    return sealed[1]


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def drop_lines(path, holding):
    path.write_bytes(b"".join(line for line in path.read_bytes().splitlines(True) if holding not in line))


def sum_again(folder):
    names = sorted(set(os.listdir(folder)) - {"SHA256SUMS"})
    (folder / "SHA256SUMS").write_bytes(harness.run("env", "-C", folder, "sha256sum", *names).stdout)


def digest_of(result):
    return re.search(r"digest.*: ([0-9a-f]{64})", result.stderr.decode())[1]


def test_the_report_without_keys(tmp_path):
    locked = plain_letter("Locked", "-----BEGIN PGP MESSAGE-----\n")
    for name, mail in (("found", plain_letter()), ("again", plain_letter()), ("locked", locked)):
        put(tmp_path / "in" / name, record(mail))
    _, result = export("eml", tmp_path / "out", "--text", "at noon", tmp_path / "in")
    report = (tmp_path / "out/report.txt").read_text()
    assert f"Query:      mailscribe export --as eml -C {tmp_path}/out --text 'at noon' {tmp_path}/in\n" in report
    assert re.search(r"^Time: +\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$", report, re.M)
    assert "1 of 3 records, and 1 more were repeated" in report and "nothing was verified" in report
    assert f"{tmp_path}/in/locked: not searched in full: encrypted" in report
    assert digest_of(result) == hashlib.sha256((tmp_path / "out/SHA256SUMS").read_bytes()).hexdigest()


@pytest.mark.parametrize("form", ["record", "html", "maildir"])
def test_an_altered_copy_is_named_and_does_not_displace_the_sound_one(journal, keys, tmp_path, form):
    first = sorted(journal.glob("new/*"))[0]
    put(journal / "new/repeat", b"Received: by mx.example.com\r\n" + first.read_bytes())
    edit(put(journal / "new/0forged", first.read_bytes()), b"\r\nSubject: ", b"\r\nSubject: Re: ")
    rows, result = export(form, tmp_path / "out", "--keys", keys, journal, check=False)
    assert result.returncode == os.EX_DATAERR
    assert sorted(row["signature"] for row in rows) == ["altered", "intact", "intact", "intact"]
    for text in (result.stderr.decode(), (tmp_path / "out/report.txt").read_text()):
        assert f"{journal}/new/0forged: altered: its headers do not match" in text
    if form == "html":
        assert (tmp_path / "out/index.html").read_text().count("<strong>altered") == 1


def test_a_record_without_its_signature_fails(keys, tmp_path):
    rows, result = export("eml", tmp_path / "out", "--keys", keys, put(tmp_path / "r", record(plain_letter())), check=False)
    assert (result.returncode, rows[0]["signature"]) == (os.EX_DATAERR, "unsigned")


def test_bad_keys_leave_no_folder(mailscribe, journal, tmp_path):
    result = mailscribe("export", "--as=eml", "-C", tmp_path / "out", "--keys", put(tmp_path / "k", b"x"), journal, check=False)
    assert result.returncode == os.EX_CONFIG and not (tmp_path / "out").exists()


@pytest.mark.parametrize("from_mbox", [False, True])
def test_an_untouched_export_verifies(journal, keys, tmp_path, from_mbox):
    box = mailbox.mbox(tmp_path / "box")
    for path in journal.glob("new/*"):
        box.add(path.read_bytes().replace(b"\r\n", b"\n"))
    box.close()
    _, result = export("record", tmp_path / "out", "--keys", keys, tmp_path / "box" if from_mbox else journal)
    put(tmp_path / "out/.DS_Store", b"\0")
    report = verify(keys.read_bytes(), tmp_path / "out")
    assert (report["findings"], report["counts"], report["export_digest"]) == ([], {"intact": 3}, digest_of(result))
    assert verify(keys.read_bytes(), "--digest", digest_of(result).upper(), tmp_path / "out")["intact"]


def remove(out, *lists):
    (out / "000003.eml").unlink()
    for name in lists:
        drop_lines(out / name, b"000003.eml")


DAMAGE = {
    "edit": (lambda out: edit(out / "000002.eml", b"Hello", b"Jello"), ["altered"]),
    "edit, summed again": (lambda out: (edit(out / "000002.eml", b"Hello", b"Jello"), sum_again(out)), ["altered"]),
    "edited load file": (lambda out: edit(out / "loadfile.csv", b"example.com", b"example.org"), ["altered"]),
    "removal": (remove, ["missing"]),
    "removal, summed again": (lambda out: (remove(out), sum_again(out)), ["missing"]),
    "removal from both lists": (lambda out: (remove(out, "loadfile.csv"), sum_again(out)), ["missing"]),
    "no report": (lambda out: (out / "report.txt").unlink(), ["missing"]),
    "no checksums": (lambda out: (out / "SHA256SUMS").unlink(), ["missing"]),
    "addition": (lambda out: put(out / "more/000004.eml", b"From: a@example.com\n\n"), ["unlisted"]),
    "addition, summed again": (lambda out: (put(out / "000004.eml", b"From: a@example.com\n\n"), sum_again(out)), ["unsigned"]),
    "another form": (lambda out: (edit(out / "report.txt", b"Form:       record", b"Form:       eml"), sum_again(out)), ["unsigned"]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_found(journal, keys, tmp_path, damage):
    export("record", tmp_path / "out", journal)
    DAMAGE[damage][0](tmp_path / "out")
    assert verdicts(verify(keys.read_bytes(), tmp_path / "out")) == DAMAGE[damage][1]


def test_only_the_digest_shows_a_removal_that_every_list_hides(mailscribe, journal, keys, tmp_path):
    out = tmp_path / "out"
    _, result = export("record", out, journal)
    remove(out, "loadfile.csv")
    edit(out / "report.txt", b"3 of 3", b"2 of 3")
    sum_again(out)
    assert b"could have been rewritten" in mailscribe("verify", "--keys", keys, out).stdout
    assert verdicts(verify(keys.read_bytes(), "--digest", digest_of(result), out)) == ["altered"]


@pytest.mark.parametrize("form", ["html", "mbox", "maildir"])
def test_other_forms_verify_only_by_their_digest(journal, keys, tmp_path, form):
    _, result = export(form, tmp_path / "out", journal)
    assert not verify(keys.read_bytes(), tmp_path / "out")["intact"]
    assert verify(keys.read_bytes(), "--digest", digest_of(result), tmp_path / "out")["intact"]


def test_an_archive_cannot_pass_for_an_export(journal, keys, tmp_path):
    export("record", tmp_path / "out", journal)
    (tmp_path / "out/new").mkdir()
    assert "no-manifests" in verdicts(verify(keys.read_bytes(), tmp_path / "out"))


def test_imported_mail_is_marked_on_its_page(tmp_path):
    with harness.open_folder() as folder, Node(folder / "node", MAILDIR_RULE) as node:
        node.ctl("import", "archive", put(folder / "old/1.eml", letter()).parent)
        node.wait_records()
        (row,), _ = export("html", tmp_path / "out", node.maildir)
    page = (tmp_path / "out" / row["file"]).read_text()
    assert row["envelope_source"] == "inferred" and "Inferred from headers" in page
    assert f"Imported<td><bdi>{row['imported']}<" in page
    assert "<small>imported</small>" in (tmp_path / "out/index.html").read_text()


def two_records(folder):
    put(folder / "1", record(WINMAIL, "--received", "2019-05-06T07:08:09Z"))
    put(folder / "2", record(plain_letter(), "--format", "rfc822"))
    return folder


def test_a_maildir_holds_converted_mail_with_its_date(tmp_path):
    rows, _ = export("maildir", tmp_path / "out", two_records(tmp_path / "in"))
    first, second = (tmp_path / "out" / row["file"] for row in rows)
    assert set(attachments(first.read_bytes())) == {"report.pdf", "Grüße.txt"}
    assert second.read_bytes() == bytes(plain_letter())
    assert sorted(mail.get_date() for mail in mailbox.Maildir(tmp_path / "out", create=False)) == [1557126489, 1772528400]


@pytest.mark.peer
@pytest.mark.skipif(os.geteuid() != 0, reason="Dovecot needs root")
def test_dovecot_imports_the_maildir(keys):
    with harness.open_folder() as folder, Dovecot(folder, "bob@example.com") as dovecot:
        _, result = export("maildir", folder / "out", two_records(folder / "in"))
        harness.run("chown", "-R", f"{NOBODY}:{NOBODY}", folder / "out")
        dovecot.doveadm(dovecot.maildir, "import", "-u", dovecot.address, f"maildir:{folder}/out", "Restored", "all")
        fields = "date.received.unixtime imap.bodystructure"
        found = dovecot.doveadm(dovecot.maildir, "fetch", "-u", dovecot.address, fields, "mailbox", "Restored*").decode()
        assert re.findall(r"unixtime: (\d+)", found) == ["1557126489", "1772528400"]
        assert "report.pdf" in found and "winmail.dat" not in found
        assert verify(keys.read_bytes(), "--digest", digest_of(result), folder / "out")["intact"]
