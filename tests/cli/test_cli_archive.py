"""mailscribe convert on a whole mbox or Maildir."""

import base64
import mailbox
import os
import re

import pytest
from cli_support import FROM_LINE, PLAIN, file_names, on_terminal, put, too_deep, with_full_disk

FILES = ["report.pdf", "Grüße.txt"]


def mbox_of(*messages, from_line=FROM_LINE):
    return b"".join(from_line + message + b"\n" for message in messages)


@pytest.fixture(scope="module")
def mail(sample):
    return sample()


@pytest.fixture(scope="module")
def converted(mailscribe, mail):
    return mailscribe("convert", input=mail).stdout


@pytest.mark.parametrize("jobs", [1, 7])
def test_mbox_keeps_its_order_and_its_failures(mailscribe, mail, converted, tmp_path, jobs):
    others = [b"X-Number: %d\n" % n + PLAIN + b">From me\nFrom now on\n" for n in range(40)]

    def archive(tnef):
        return mbox_of(*(each for other in others for each in (tnef, other)), too_deep(mail))

    source = put(tmp_path / "in", archive(mail))
    result = mailscribe("convert", "-j", jobs, "-o", tmp_path / "out", source)
    assert (tmp_path / "out").read_bytes() == archive(converted)
    assert source.read_bytes() == archive(mail)
    assert re.search(rb"message 81: copied as it is: .*mime_depth", result.stderr)
    assert b"81 messages: 40 converted, 40 unchanged, 1 failed and copied" in result.stderr


@pytest.mark.parametrize(
    "from_line",
    [b"From \n", b"From - Mon Jan 15 10:30:00 2024\n", b"From 17@xxx Mon Jan 15 10:30:00 +0000 2024\n"],
)
@pytest.mark.parametrize("start, newline", [(b"", b"\n"), (b"\xef\xbb\xbf", b"\r\n")])
def test_mbox_dialects(mailscribe, mail, from_line, start, newline):
    def archive(tnef):
        messages = [tnef, PLAIN.replace(b"\n", newline), tnef]
        return start + b"".join(from_line[:-1] + newline + each + newline for each in messages)

    mail = mail.replace(b"\n", newline)
    converted = mailscribe("convert", input=mail).stdout
    assert mailscribe("convert", input=archive(mail)).stdout == archive(converted)


def with_length(message):
    return b"Content-Length: %d\n" % len(message.partition(b"\n\n")[2]) + message


def test_content_length_is_obeyed_and_not_left_stale(mailscribe, mail, converted):
    quoting = with_length(PLAIN + mbox_of(mail))
    result = mailscribe("convert", input=mbox_of(quoting, with_length(mail)))
    assert result.stdout == mbox_of(quoting, converted)


@pytest.mark.parametrize("count", [1, 2])
def test_new_text_does_not_split_a_message(mailscribe, sample, tmp_path, count):
    stream = sample("--tnef", "--body", "Hello\n\n" + FROM_LINE.decode() + "Subject: no")
    head = b"Content-Type: application/ms-tnef\nContent-Transfer-Encoding: base64\n\n"
    source = put(tmp_path / "in", mbox_of(*[head + base64.encodebytes(stream)] * count))
    mailscribe("convert", "-o", tmp_path / "out", source)
    assert [file_names(bytes(each)) for each in mailbox.mbox(tmp_path / "out")] == [FILES] * count


def test_filter_takes_one_message_with_a_from_line(mailscribe, sample):
    patch = "A patch:\n\nFrom 0123abc Mon Sep 17 00:00:00 2001\nFrom: carol@example.com"
    result = mailscribe("convert", input=FROM_LINE + sample("--body", patch))
    assert result.stdout.startswith(FROM_LINE) and b"\n\nFrom 0123abc" in result.stdout
    assert (file_names(result.stdout), result.stderr) == (FILES, b"")


def snapshot(root):
    """Each file's content, time and mode, and None for each folder."""
    return {
        str(path.relative_to(root)): None
        if path.is_dir()
        else (path.read_bytes(), path.stat().st_mtime_ns, path.stat().st_mode)
        for path in root.rglob("*")
    }


@pytest.fixture
def maildir(mail, tmp_path):
    files = {
        "cur/1.host:2,FS": mail,
        "new/2.host": PLAIN,
        "tmp/3.host": mail,
        ".Sent/cur/4.host:2,Ra": too_deep(mail),
        ".Sent/dovecot-keywords": b"0 work\n",
        "Nested/Deeper/new/5.host": mail,
    }
    for number, (name, content) in enumerate(files.items()):
        os.utime(put(tmp_path / "in" / name, content), ns=(0, 10**18 + number))
    (tmp_path / "in/cur/1.host:2,FS").chmod(0o640)
    (tmp_path / "in/.Sent/new").mkdir()
    return tmp_path / "in"


def test_maildir_copy(mailscribe, maildir, converted, tmp_path):
    before = snapshot(maildir)
    result = mailscribe("convert", "-j3", "-o", tmp_path / "out", maildir)
    changed = ("cur/1.host:2,FS", "Nested/Deeper/new/5.host")
    assert snapshot(tmp_path / "out") == before | {n: (converted, *before[n][1:]) for n in changed}
    assert snapshot(maildir) == before
    assert b"4 messages: 2 converted, 1 unchanged, 1 failed and copied" in result.stderr
    assert b"\r" not in result.stderr


def test_maildir_sizes_and_caches(mailscribe, mail, converted, tmp_path):
    put(tmp_path / "in/cur/1.host,S=1,W=2:2,S", mail)
    put(tmp_path / "in/dovecot.index.cache", b"stale")
    (tmp_path / "in/.Alias").symlink_to(".")
    (tmp_path / "out").mkdir()
    mailscribe("convert", "-o", tmp_path / "out", tmp_path / "in")
    wire = len(converted.replace(b"\n", b"\r\n"))
    assert os.listdir(tmp_path / "out/cur") == [f"1.host,S={len(converted)},W={wire}:2,S"]
    assert sorted(os.listdir(tmp_path / "out")) == [".Alias", "cur"]


@pytest.mark.parametrize(
    "source, options, status, words",
    [
        ("in", "", os.EX_USAGE, "with -o"),
        ("in", "-o {}/out --to msg", os.EX_USAGE, "only --to mime"),
        ("in", "-o {}/in/.Copy/", os.EX_CANTCREAT, "inside the source"),
        ("in", "-o {}/in/.Sent/new", os.EX_CANTCREAT, "inside the source"),
        ("in", "-o {}", os.EX_CANTCREAT, "is not empty"),
    ],
)
def test_maildir_refusals(mailscribe, maildir, tmp_path, source, options, status, words):
    before = snapshot(tmp_path)
    arguments = [word.format(tmp_path) for word in options.split()]
    result = mailscribe("convert", *arguments, tmp_path / source, check=False)
    assert result.returncode == status and words in result.stderr.decode()
    assert snapshot(tmp_path) == before


def test_unfinished_copy_is_no_maildir(maildir, tmp_path):
    result = with_full_disk("convert", "-o", tmp_path / "out", maildir)
    assert result.returncode == os.EX_IOERR and b"the copy is incomplete" in result.stderr
    assert os.listdir(tmp_path / "out") == ["mailscribe-incomplete"]


def test_progress_on_a_terminal(maildir, tmp_path):
    status, shown = on_terminal("convert", "-o", tmp_path / "out", maildir)
    assert status == 0 and re.search(rb"\r\d of 6 \(\d+%\)", shown)
