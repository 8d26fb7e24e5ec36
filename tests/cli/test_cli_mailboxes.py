"""Every command reads what any does: compressed files, mbox files of any size, and folders."""

import bz2
import gzip
import lzma
import os
import random
import resource
import subprocess

import harness
import pytest
from cli_support import FROM_LINE, PLAIN, put
from milter import MAILDIR_RULE
from node_fixtures import start  # noqa: F401
from records import letter, record

PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: harness.run("zstd", "-c", input=data).stdout,
}
JOURNAL = ["journal", "--from=a@example.com", "--rcpt=b@example.com", "--received=2026"]
NOISE = random.Random(1).randbytes(150_000).hex("\n", 30)


@pytest.fixture(params=PACKERS)
def pack(request):
    return PACKERS[request.param]


def mbox_of(*messages):
    return b"".join(FROM_LINE + message + b"\n" for message in messages)


def within(megabytes, *arguments):
    if harness.is_sanitized():
        pytest.skip("a sanitizer does not start under a memory limit")
    limit = (megabytes << 20,) * 2
    return subprocess.run(
        [harness.CLI, *map(str, arguments)], capture_output=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, limit)
    )


@pytest.mark.parametrize("command", [["convert"], ["inspect"], ["original"], JOURNAL])
def test_compressed_file_is_read_as_its_content(mailscribe, pack, command, tmp_path):
    plain = record(letter(body=NOISE))
    packed = pack(plain[:999]) + pack(plain[999:])
    expected = mailscribe(*command, input=plain).stdout
    assert mailscribe(*command, input=packed).stdout == expected
    assert mailscribe(*command, put(tmp_path / "in", packed)).stdout == expected


def test_compressed_mbox(mailscribe, sample, pack, tmp_path):
    plain = mbox_of(sample(), record(letter()), record(letter(subject="Dinner")))
    source = put(tmp_path / "in", pack(plain))
    assert mailscribe("convert", source).stdout == mailscribe("convert", input=plain).stdout != plain
    assert b"in, message 3" in mailscribe("search", "--text=dinner", source).stdout
    assert b"report.pdf" in mailscribe("extract", "-C", tmp_path / "out", source).stdout


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:20], lambda data: data[:-999] + b"?!" + data[-997:]])
def test_damaged_compression_is_named(mailscribe, pack, damage):
    result = mailscribe("convert", input=damage(pack(bytes(letter(body=NOISE)))), check=False)
    assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")
    assert b"data is damaged" in result.stderr


def test_mail_that_was_appended_unpacked_is_not_passed_over(mailscribe, pack):
    for copies in 1, 9000:
        result = mailscribe("search", "-", input=pack(mbox_of(PLAIN, PLAIN)) + mbox_of(PLAIN) * copies, check=False)
        assert result.returncode == os.EX_DATAERR and b"data is damaged" in result.stderr
    assert b"4 of 4" in mailscribe("search", "-", input=pack(mbox_of(PLAIN, PLAIN)) * 2).stderr


@pytest.mark.parametrize("content", [PLAIN, mbox_of(PLAIN)])
def test_one_message_that_was_saved_as_utf_16_is_searched(mailscribe, tmp_path, content):
    saved = put(tmp_path / "in", content.decode().encode("utf-16"))
    for name in saved, "-":
        assert b"1 of 1" in mailscribe("search", "--text=noon", name, input=saved.read_bytes() * (name == "-")).stderr


def test_checksum_of_gzip_is_checked(mailscribe):
    result = mailscribe("convert", input=gzip.compress(PLAIN, 0).replace(b"noon", b"nine"), check=False)
    assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")


def test_messages_before_the_damage_are_found(mailscribe, tmp_path):
    packed = gzip.compress(mbox_of(record(letter()), record(letter(body=NOISE))))
    result = mailscribe("search", put(tmp_path / "in", packed[:-999]), check=False)
    assert result.returncode == os.EX_DATAERR and b"in, message 1" in result.stdout


def test_mbox_is_read_in_bounded_memory(tmp_path):
    member = gzip.compress(mbox_of(PLAIN + b"and more\n" * 9_999) * 100)
    result = within(100, "convert", "-j1", "-o", "/dev/null", put(tmp_path / "in.gz", member * 30))
    assert result.returncode == 0 and b"3000 messages" in result.stderr


def test_file_that_unpacks_past_the_memory_is_named(tmp_path):
    put(tmp_path / "in/bomb", gzip.compress(PLAIN + bytes(9 << 20)) * 30)
    put(tmp_path / "in/sound", record(letter()))
    result = within(200, "search", "-j1", tmp_path / "in")
    assert result.returncode == os.EX_NOINPUT and b"bomb: there is no memory" in result.stderr
    assert b"in/sound" in result.stdout


def test_content_length_reaches_across_batches(mailscribe, tmp_path):
    body = mbox_of(PLAIN) * 50_000
    source = put(tmp_path / "in", mbox_of(PLAIN, b"Content-Length: %d\n\n" % len(body) + body, PLAIN))
    result = mailscribe("convert", source)
    assert result.stdout == source.read_bytes() and b" 3 messages" in result.stderr


def test_mbox_that_shrinks_is_named(tmp_path):
    source = put(tmp_path / "in", mbox_of(PLAIN + NOISE.encode()) * 70)
    with subprocess.Popen([harness.CLI, "convert", source], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tool:
        tool.stdout.read(1)
        os.truncate(source, 0)
        errors = tool.communicate()[1]
    assert tool.returncode == os.EX_IOERR and b"in: it shrank" in errors


@pytest.mark.parametrize("save", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16"), lambda data: data.replace(b"\n", b"\r")])
@pytest.mark.parametrize("command", [["inspect"], ["original"], JOURNAL])
def test_several_messages_are_not_taken_for_one(mailscribe, command, save):
    made = record(letter()).replace(b"\r\n", b"\n")
    result = mailscribe(*command, input=save(mbox_of(made, made)), check=False)
    assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")
    assert b"is an mbox of several messages" in result.stderr


def test_mbox_in_a_maildir_is_read_whole(mailscribe, tmp_path):
    put(tmp_path / "cur/1", mbox_of(record(letter()), record(letter(subject="Dinner"))))
    assert b"cur/1, message 2" in mailscribe("search", "--text=dinner", tmp_path).stdout


def test_original_of_an_mbox_of_one(mailscribe):
    mail = PLAIN.replace(b"\n", b"\r\n") + b"From me\r\n"
    stored = mbox_of(record(mail, "--format=rfc822").replace(b"\nFrom ", b"\n>From "))
    assert mailscribe("original", input=stored).stdout == mail


def test_journal_refuses_a_pdf(mailscribe):
    result = mailscribe(*JOURNAL, input=b"%PDF-1.4\n1 0 obj\n", check=False)
    assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")


def test_stray_from_line_among_the_headers(mailscribe, tmp_path):
    stray = b"X-Mozilla-Status: 0001\n>From - Tue Mar 03 09:00:01 2026\n"
    source = put(tmp_path / "in", mbox_of(stray + record(letter())))
    assert b"in, message 1" in mailscribe("search", "--text=noon", source).stdout


def test_folder_is_converted_whatever_its_files_are(mailscribe, sample, pack, tmp_path):
    mail, converted = sample(), mailscribe("convert", input=sample()).stdout
    files = {
        "Maildir/cur/1,S=9:2,S": (pack(mail), f"Maildir/cur/1,S={len(converted)}:2,S", converted),
        "Maildir/cur/2": (packed := pack(PLAIN), "Maildir/cur/2", packed),
        "Maildir/cur/3": (packed[:-9], "Maildir/cur/3", packed[:-9]),
        "loose.eml": (mail, "loose.eml", converted),
        "box.gz": (pack(mbox_of(mail, PLAIN)), "box", mbox_of(converted, PLAIN)),
        "scan.pdf": (b"%PDF-1.4\n", "scan.pdf", b"%PDF-1.4\n"),
    }
    for name, (content, _, _) in files.items():
        put(tmp_path / "in" / name, content)
    result = mailscribe("convert", "-o", out := tmp_path / "out", tmp_path / "in")
    copy = {str(path.relative_to(out)): path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert copy == {name: content for _, name, content in files.values()}
    assert b"6 messages: 3 converted, 2 unchanged, 1 failed" in result.stderr


def test_extract_reads_a_folder(mailscribe, sample, tmp_path):
    put(tmp_path / "in/cur/1", sample())
    put(tmp_path / "in/box", gzip.compress(mbox_of(sample(), PLAIN)))
    mailscribe("extract", "-C", tmp_path / "out", tmp_path / "in")
    assert {"report.pdf", "report (2).pdf"} <= set(os.listdir(tmp_path / "out"))


@pytest.mark.parametrize("save, loads", [(bytes, False), (lzma.compress, True)])
def test_libarchive_is_loaded_only_when_needed(save, loads):
    result = subprocess.run([harness.CLI, "convert"], input=save(PLAIN), capture_output=True, env=os.environ | {"LD_DEBUG": "files"})
    assert (result.stdout, b"libarchive" in result.stderr) == (PLAIN, loads)


def test_prune_unpacks_in_its_sandbox(start):  # noqa: F811
    node = start(MAILDIR_RULE + "retain = 7y\n")
    node.journal(1)
    node.stop()
    old = record(letter(), "--received=2001")
    paths = [put(node.maildir / "cur" / name, pack(old)) for name, pack in PACKERS.items()]
    node.ctl("prune", "archive", "--delete")
    assert not any(path.exists() for path in paths)
