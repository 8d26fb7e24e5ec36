"""Help, mistakes on the command line, and where output goes."""

import gzip
import os
import random
import re
import subprocess

import harness
import pytest
from cli_support import PLAIN, file_names, on_terminal, put, too_deep, with_full_disk

COMMANDS = ["convert", "extract", "inspect", "journal", "original", "search", "export", "index", "verify"]


def test_version_and_help(mailscribe):
    assert re.fullmatch(rb"mailscribe \d+\.\d+\.\d+\n", mailscribe("--version").stdout)
    assert re.findall(r"(?m)^  (\w+)", mailscribe("--help").stdout.decode()) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_manual_has_every_option(mailscribe, command):
    text = mailscribe(command, "--help").stdout.decode()
    options = set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text))
    manual = (harness.SOURCE / "man/mailscribe.1").read_text().replace("\\-", "-")
    assert options <= set(re.findall(r"--[\w-]+", manual))


@pytest.mark.parametrize(
    "arguments, status, words",
    [
        ([], os.EX_USAGE, "Usage:"),
        (["transmute"], os.EX_USAGE, "unknown command transmute"),
        (["convert", "--fast"], os.EX_USAGE, "unknown option --fast"),
        (["convert", "-qx"], os.EX_USAGE, "unknown option -x"),
        (["convert", "--keep-tnef=no"], os.EX_USAGE, "--keep-tnef takes no value"),
        (["convert", "--to"], os.EX_USAGE, "--to needs a value"),
        (["convert", "--to", "pdf"], os.EX_USAGE, "mime, tnef or msg, not 'pdf'"),
        (["convert", "-j", "0"], os.EX_USAGE, "--jobs takes a number"),
        (["convert", "a", "b"], os.EX_USAGE, "one input"),
        (["convert", "--", "-missing\x1b"], os.EX_NOINPUT, "-missing\\x1b: cannot open"),
        (["convert", "-o", "missing/out.eml"], os.EX_CANTCREAT, "missing/out.eml: cannot create"),
        (["inspect", "."], os.EX_NOINPUT, "is a folder"),
        (["original"], os.EX_DATAERR, "standard input: "),
        (["journal", "--rcpt", "b@example.com"], os.EX_USAGE, "--from is missing"),
        (["journal", "--from", "a@example.com"], os.EX_USAGE, "--rcpt is missing"),
        (["journal", "--received", "noon"], os.EX_USAGE, "not 'noon'"),
        (["journal", "--expanded", "all@example.com"], os.EX_USAGE, "must follow a --rcpt"),
    ],
)
def test_mistake_is_named(mailscribe, arguments, status, words):
    result = mailscribe(*arguments, input=PLAIN, check=False)
    assert (result.returncode, result.stdout) == (status, b"")
    assert words in result.stderr.decode()


@pytest.mark.parametrize("words", ["-qj2 -tmime", "--to mime --jobs=2", "--pass", "--block"])
def test_gnu_spellings(mailscribe, tmp_path, words):
    assert mailscribe("convert", *words.split(), put(tmp_path / "in.eml", PLAIN)).stdout == PLAIN


@pytest.mark.parametrize(
    "given, shown",
    [
        ("2026", "2026-01-01T00:00:00Z"),
        ("2026-03-03", "2026-03-03T00:00:00Z"),
        ("2026-03-03 10:30+01:00", "2026-03-03T09:30:00Z"),
        ("20260303T103000Z", "2026-03-03T10:30:00Z"),
        ("@2026", "1970-01-01T00:33:46Z"),
        ("1772533800", "2026-03-03T10:30:00Z"),
    ],
)
def test_received_takes_what_since_takes(mailscribe, given, shown):
    envelope = ["--from=a@example.com", "--rcpt=b@example.com", "--received", given]
    assert f"ReceivedUtc: {shown}".encode() in mailscribe("journal", *envelope, input=PLAIN).stdout


@pytest.mark.parametrize("mail", [b"", PLAIN, PLAIN.replace(b"\n", b"\r\n"), b"\0\xff no mail"])
def test_filter_copies_what_has_no_tnef(mailscribe, mail):
    result = mailscribe("convert", "-", input=mail)
    assert (result.stdout, result.stderr) == (mail, b"")


@pytest.mark.parametrize("form", ["utf-16", "utf-16-le", "utf-16-be", "cr"])
def test_mail_as_editors_save_it(mailscribe, sample, form):
    def saved(mail):
        return mail.replace(b"\n", b"\r") if form == "cr" else mail.decode().encode(form)

    mail = sample("--body", "Grüße")
    result = mailscribe("convert", input=saved(mail))
    assert result.stdout == mailscribe("convert", input=mail).stdout
    assert b"read as if" in result.stderr
    assert mailscribe("convert", input=saved(PLAIN)).stdout == saved(PLAIN)


def test_warnings_do_not_fail_and_can_be_silenced(mailscribe, sample):
    stream = sample("--tnef") + b"\r\n"
    assert b"standard input: warning: " in mailscribe("convert", input=stream).stderr
    assert mailscribe("convert", "-q", input=stream).stderr == b""


def test_past_a_limit(mailscribe, sample):
    mail = too_deep(sample())
    refused = mailscribe("convert", input=mail, check=False)
    passed = mailscribe("convert", "--pass-through", input=mail)
    assert (refused.returncode, refused.stdout, passed.stdout) == (os.EX_DATAERR, b"", mail)
    assert b"mime_depth" in refused.stderr and b"mime_depth" in passed.stderr


def test_conversion_options(mailscribe, sample):
    signed = b"DKIM-Signature: v=1; d=example.com\n" + sample()
    assert mailscribe("convert", "--skip-dkim-signed", input=signed).stdout == signed
    assert file_names(mailscribe("convert", input=signed).stdout) == ["report.pdf", "Grüße.txt"]
    assert "winmail.dat" in file_names(mailscribe("convert", "--keep-tnef", input=signed).stdout)


def test_output_replaces_through_a_link_and_keeps_the_mode(mailscribe, tmp_path):
    target = put(tmp_path / "out.eml", b"old")
    target.chmod(0o640)
    (tmp_path / "link").symlink_to(target)
    mailscribe("convert", "-o", tmp_path / "link", input=PLAIN)
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (PLAIN, 0o640)
    assert (tmp_path / "link").is_symlink() and len(os.listdir(tmp_path)) == 2


def test_output_to_a_pipe_by_name(mailscribe):
    assert mailscribe("convert", "-o", "/dev/stdout", input=PLAIN).stdout == PLAIN


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_output_is_never_the_input(mailscribe, sample, tmp_path, link):
    target = source = put(tmp_path / "in.eml", sample())
    if link:
        link(source, target := tmp_path / "other")
    result = mailscribe("convert", "-o", target, source, check=False)
    assert (result.returncode, source.read_bytes()) == (os.EX_CANTCREAT, sample())
    assert b"is also the input" in result.stderr


def test_failure_leaves_the_old_output(mailscribe, sample, tmp_path):
    target = put(tmp_path / "out/mail.eml", b"old")
    full = with_full_disk("convert", "-o", target, put(tmp_path / "in.eml", sample()))
    refused = mailscribe("convert", "-o", target, input=too_deep(sample()), check=False)
    assert (full.returncode, refused.returncode) == (os.EX_IOERR, os.EX_DATAERR)
    assert b"mail.eml: cannot write" in full.stderr
    assert (os.listdir(target.parent), target.read_bytes()) == (["mail.eml"], b"old")


@pytest.mark.parametrize("command", ["convert", "inspect", "--help"])
def test_closed_pipe_is_reported(command):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([harness.CLI, command], input=PLAIN, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert result.returncode == os.EX_IOERR
    assert b"standard output: cannot write" in result.stderr


def test_terminal_gets_no_binary_and_no_controls(tmp_path):
    mail = put(tmp_path / "in.eml", PLAIN + b"\x1b]0;title\x07\tx\0y\r\n")
    status, shown = on_terminal("convert", "--to", "msg", mail)
    assert status == os.EX_USAGE and b"use -o" in shown
    status, shown = on_terminal("convert", mail)
    assert status == 0 and shown.endswith(b"At noon?\r\n\\x1b]0;title\\x07\tx\\x00y\r\n")


def test_tool_loads_no_network_library():
    libraries = harness.run("ldd", harness.CLI).stdout
    assert b"libglib" in libraries and b"libcurl" not in libraries


@pytest.mark.parametrize("form", ["utf-16", "utf-16-le", "utf-16-be", "cr"])
@pytest.mark.parametrize("kind", ["convert", "msg", "rfc822"])
def test_mail_as_editors_save_it_is_understood_and_stored_exactly(mailscribe, form, kind):
    saved = PLAIN.replace(b"\n", b"\r") if form == "cr" else PLAIN.decode().encode(form)
    journal = ["journal", "--from=alice@example.com", "--rcpt=bob@example.com", f"--format={kind}"]
    stored = mailscribe(*(["convert", "--to=msg"] if kind == "convert" else journal), input=saved).stdout
    assert mailscribe("original", input=stored).stdout == saved
    if kind == "convert":
        assert mailscribe("convert", input=stored).stdout.endswith(b"\r\n\r\nAt noon?\r\n")
    else:
        assert b"\r\nSubject: Lunch\r\nMessage-Id: " in stored
        assert b"\r\nTo: bob@example.com\r\nReceivedUtc: " in stored


BINARY = {
    "pdf": b"%PDF-1.4\n1 0 obj\n<</Type/Catalog>>\nendobj\n",
    "png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(20),
    "gzip": gzip.compress(bytes(range(256)), mtime=0),
    "noise": random.Random(1).randbytes(4000),
}


@pytest.mark.parametrize("kind", BINARY)
def test_a_binary_file_is_no_mail(mailscribe, kind, tmp_path):
    for command in (["convert"], ["convert", "--to", "msg"], ["inspect"], ["extract", "-C", tmp_path]):
        result = mailscribe(*command, input=BINARY[kind], check=False)
        assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")
        assert b"is a binary file" in result.stderr
    assert mailscribe("convert", "--pass-through", input=BINARY[kind]).stdout == BINARY[kind]


@pytest.mark.parametrize("mail", [b"X-Spam: no\n\n" + bytes(99), bytes(9) + b"\n" + PLAIN, b"\x1b$B2q\x1b(B" * 9, b"No headers\n"])
def test_broken_mail_is_still_mail(mailscribe, mail):
    assert mailscribe("convert", input=mail).stdout == mail


@pytest.mark.parametrize(
    "name, options, start",
    [("out.MSG", [], b"\xd0\xcf"), ("winmail.dat", [], b"x\x9f"), ("out.msg", ["--to", "mime"], b"From:"), ("out.eml", [], b"From:")],
)
def test_the_name_of_the_output_chooses_the_format(mailscribe, tmp_path, name, options, start):
    mailscribe("convert", *options, "-o", tmp_path / name, input=PLAIN)
    assert (tmp_path / name).read_bytes().startswith(start)
