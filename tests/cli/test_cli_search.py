"""mailscribe search: the filters, the text inside records, and the kinds of archive."""

import gzip
import json
import mailbox
import os
import subprocess

import harness
import pytest
from cli_support import PLAIN, on_terminal, put
from records import exchange_report, letter, record


def search(*arguments):
    return json.loads(harness.run(harness.CLI, "search", "--json", *arguments).stdout)


def subjects(*arguments):
    return "".join(found["subject"] for found in search(*arguments))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Four records whose subjects are A to D, in that order of time. Every To header has Bob."""
    root = tmp_path_factory.mktemp("archive")
    options = {
        "A": ["--received", "2025-12-31T23:59:59Z", "--label", "Légal hold"],
        "B": ["--received", "2026-01-01T00:00:00Z", "--local", "--rcpt", "bob@example.com", "Cy+x@Example.NET"],
        "C": ["--received", "2026-01-31T23:59:59Z", "--rcpt", "di@example.com", "--expanded", "board@example.com"],
        "D": ["--from", "desk@xn--bcher-kva.example", "--rcpt", '"odd, one"@example.org', "--format", "rfc822"],
    }
    for place, (subject, more) in zip(["new/4", "cur/3:2,S", ".2026/new/2", "new/1"], options.items()):
        put(root / place, record(letter(subject, message_id=f"<{subject}@example.com>"), *more))
    return root


@pytest.mark.parametrize(
    "filters, expected",
    [
        ([], "ABCD"),
        (["--person", "BOB@example.com"], "ABCD"),
        (["--person", "ob@example.com"], ""),
        (["--person", "bob@example.co"], ""),
        (["--person", "cy@example.net"], "B"),
        (["--person", "cy+y@example.net"], ""),
        (["--person", "di@example.com"], "C"),
        (["--to", "board@example.com"], "C"),
        (["--to", "ann@example.com"], ""),
        (["--from", "ann@example.com"], "ABCD"),
        (["--from", "bob@example.com"], ""),
        (["--from", "desk@BÜCHER.example"], "D"),
        (["--to", '"odd, one"@example.org'], "D"),
        (["--to", "@example.net", "--to", "*@example.org"], "BD"),
        (["--to", "example.net"], "B"),
        (["--to", "di"], "C"),
        (["--to", " Lee, Di <di@example.com>; mailto:cy@example.net\n"], "BC"),
        (["--to", "di@example.com,cy@example.net"], "BC"),
        (["--to", "example.net", "--to", "di", "--since", "2026-01-02"], "C"),
        (["--until", "2025"], "A"),
        (["--since", "2026-01", "--until", "2026-01"], "BC"),
        (["--until", "2026-01-31"], "ABC"),
        (["--until", "2026-01-31 23:59"], "ABC"),
        (["--until", "2026-01-31T23:59:58Z"], "AB"),
        (["--since", "2026-01-01T01:00+01:00"], "BCD"),
        (["--message-id", "C@example.com", "--message-id", " <a@example.com>"], "AC"),
        (["--label", "LE\u0301GAL  HOLD"], "A"),
        (["--label", "hold"], ""),
    ],
)
def test_filters(archive, filters, expected):
    assert subjects(*filters, archive) == expected


@pytest.mark.parametrize(
    "filters, words",
    [
        (["--person", "Ann Lee ann@example.com"], "not an address"),
        (["--person", ""], "not an address"),
        (["--since", "03/04/2026"], "not a date"),
        (["--since", "2026-02-30"], "not a date"),
        (["--since", "2026", "--until", "2025"], "ends before it begins"),
        (["--text", ' "" '], "not a word"),
    ],
)
def test_a_filter_that_could_match_nothing_is_refused(mailscribe, archive, filters, words):
    result = mailscribe("search", *filters, archive, check=False)
    assert (result.returncode, result.stdout) == (os.EX_USAGE, b"")
    assert words in result.stderr.decode()


def test_a_line_and_an_object(mailscribe, archive):
    path = archive / ".2026/new/2"
    result = mailscribe("search", "--to", "di", archive)
    assert result.stdout.decode() == f"2026-01-31T23:59:59Z\tann@example.com\tdi@example.com\tC\t{path}\n"
    assert result.stderr == b"mailscribe: 1 of 4 records matched\n"
    recipient = {"type": "Recipient", "address": "di@example.com", "redirection": "Expanded", "original": "board@example.com"}
    assert search("--to", "di", archive) == [
        {"path": str(path), "number": None, "received": "2026-01-31T23:59:59Z", "sender": "ann@example.com",
         "on_behalf_of": None, "subject": "C", "message_id": "<C@example.com>", "label": None, "recipients": [recipient],
         "login": None, "sender_names": [], "recipient_names": []}
    ]


@pytest.fixture(scope="module")
def rich_mail(mailscribe, sample):
    mail = letter("Grüße aus İSTANBUL", "The quarterly\n   figures, co\u00adoperative. 会议改到星期三")
    mail.add_alternative("<style>p{secretstyle}</style><p>caf&eacute; bo<b>ld</b>word</p>", subtype="html")
    mail.add_attachment("Отчёт готов".encode("koi8-r"), "text", "plain", filename="Übersicht.txt", params={"charset": "koi8-r"})
    mail.add_attachment("widechar".encode("utf-16"), "application", "octet-stream", filename="notes.log")
    mail.add_attachment(b"\0\1\2binaryword", "application", "octet-stream", filename="data.bin")
    mail.add_attachment(b"BEGIN:VCARD\r\nNOTE:fold\r\n edword\r\nEND:VCARD\r\n", "text", "vcard", filename="a.vcf")
    mail.add_attachment(letter("Innersubject", "innerbody"))
    mail.add_attachment(harness.parse(sample("--body", "nestedtnef")))
    outlook = mailscribe("convert", "--to", "msg", input=bytes(letter("x", "insidemsg"))).stdout
    mail.add_attachment(outlook, "application", "octet-stream", filename="old.msg")
    mail.add_attachment(sample("--tnef", "--body", "insidetnef"), "application", "ms-tnef", filename="winmail.dat")
    return bytes(mail)


FOUND = ["GRÜSSE istanbul", '"quarterly figures"', "figures quarterly", "cooperative", "星期三", "CAFÉ boldword",
         "ОТЧЁТ", "übersicht", "widechar", "data.bin", "foldedword", "innersubject innerbody", "nestedtnef",
         "insidemsg", "insidetnef report.pdf"]
ABSENT = ['"figures quarterly"', "quarterly absent", "secretstyle", "binaryword", "multipart", "Mailscribe"]


@pytest.mark.parametrize("form", ["msg", "rfc822", "both", "exchange", "exchange-msg"])
def test_words_are_found_wherever_a_reader_sees_them(mailscribe, rich_mail, tmp_path, form):
    if form == "exchange-msg":
        rich_mail = mailscribe("convert", "--to", "msg", input=rich_mail).stdout
    path = put(tmp_path / "r", exchange_report(rich_mail) if "exchange" in form else record(rich_mail, "--format", form))
    assert [words for words in FOUND + ABSENT if search("--text", words, path)] == FOUND


def test_exchanges_own_report(tmp_path):
    path = put(tmp_path / "report.eml", exchange_report(PLAIN))
    for filters in (["--person", "eve@example.com"], ["--to", "board"], ["--from", "[EX:/o=example/cn=ann]"]):
        assert subjects(*filters, "--since", "2025-04-15", "--until", "2025-04-15", path) == "Lunch"


def test_voting_options_are_text(corpus, tmp_path):
    mail = letter()
    mail.add_attachment((corpus / "tnef/MimeKit--christmas.tnef").read_bytes(), "application", "ms-tnef", filename="winmail.dat")
    assert subjects("--text", '"maybe"', put(tmp_path / "r", record(mail))) == "Lunch"


def test_the_real_exchange_report(corpus):
    (found,) = search("--text", "blk_unregister_queue freeze", corpus / "journal")
    assert found["received"].startswith("2025-04-15") and found["recipients"]


def test_every_kind_of_archive(mailscribe, tmp_path):
    made = {subject: record(letter(subject, "From here\n>From there"), "--format", "rfc822") for subject in "abcdefgh"}
    (tmp_path / "all").mkdir()
    maildir = mailbox.Maildir(tmp_path / "all/Maildir")
    maildir.add(made["a"].replace(b"\r\n", b"\n"))
    maildir.add_folder("2026").add(made["b"])
    put(tmp_path / "all/Maildir/cur/1.zipped:2,SZ", gzip.compress(made["c"]))
    put(tmp_path / "all/Maildir/tmp/unfinished", made["h"])
    put(tmp_path / "all/Maildir/dovecot-uidlist", b"3 V1 N2\n")
    put(tmp_path / "all/plain/tmp/d.eml", made["d"])
    put(tmp_path / "all/plain/.DS_Store", bytes(9))
    (tmp_path / "all/plain/loop").symlink_to(tmp_path / "all")
    quoted = [made[subject].replace(b"\r\n", b"\n").replace(b"\n>From", b"\n>>From").replace(b"\nFrom ", b"\n>From ") for subject in "efg"]
    entries = [b"From a@example.com Tue Mar  3 09:00:00 2026\n" + each + b"\n" for each in quoted]
    put(tmp_path / "all/box", entries[0] + entries[1])
    put(tmp_path / "all/box.gz", gzip.compress(entries[2]))

    result = mailscribe("search", "--json", "--text", "there", tmp_path / "all", tmp_path / "all/plain")
    assert result.stderr == b"mailscribe: 7 of 7 records matched\n"
    numbers = {found["subject"]: found["number"] for found in json.loads(result.stdout)}
    assert numbers == {"a": None, "b": None, "c": None, "d": None, "e": 1, "f": 2, "g": 1}
    assert mailscribe("search", "-", input=entries[0] + entries[1]).stdout.count(b"\n") == 2


def test_an_mbox_too_large_to_hold(tmp_path):
    large = letter("L")
    large.add_attachment(bytes(1 << 20), "application", "octet-stream")
    box = mailbox.mbox(tmp_path / "box")
    each = record(large).replace(b"\r\n", b"\n")
    for _ in range(30):
        box.add(each)
    box.close()
    assert [found["number"] for found in search(tmp_path / "box")] == list(range(1, 31))


def altered(sound):
    return sound.replace(b"At noon", b"At nine")


@pytest.mark.parametrize(
    "damage, words",
    [
        (lambda sound: sound[:-200], "cut short"),
        (lambda sound: sound[:100], "no mail"),
        (lambda sound: sound.replace(b"\nSender: ann", b"\nFender: ann"), "envelope cannot be read"),
        (lambda sound: b"", "no mail"),
        (lambda sound: gzip.compress(sound)[:-20], "gzip"),
        (altered, "altered"),
    ],
)
def test_damage_is_named_and_the_run_goes_on(mailscribe, tmp_path, damage, words):
    put(tmp_path / "bad", damage(record(letter("Bad"), "--format", "rfc822")))
    put(tmp_path / "good", record(letter("Good", "nightingale")))
    result = mailscribe("search", "--text", "nightingale", tmp_path, check=False)
    assert result.returncode == os.EX_DATAERR
    assert [line.split("\t")[3] for line in result.stdout.decode().splitlines()] == ["Good"]
    first = result.stderr.decode().splitlines()[0]
    assert first.startswith(f"mailscribe: {tmp_path}/bad: ") and words in first


def test_what_cannot_be_read_is_named(mailscribe, archive, tmp_path):
    (tmp_path / "gone").symlink_to("nowhere")
    result = mailscribe("search", archive, tmp_path, check=False)
    assert (result.returncode, result.stdout.count(b"\n")) == (os.EX_NOINPUT, 4)
    assert b"gone: cannot open" in result.stderr
    result = mailscribe("search", archive, tmp_path / "typo", check=False)
    assert (result.returncode, result.stdout) == (os.EX_NOINPUT, b"")


def test_a_record_that_a_client_moves_meanwhile_is_found(tmp_path):
    """The pipe is read first, and holds the run up between the listing and the reading."""
    path = put(tmp_path / "Maildir/new/1.host", record(letter("Moved")))
    (tmp_path / "Maildir/cur").mkdir()
    os.mkfifo(tmp_path / "pipe")
    command = [harness.CLI, "search", "-j1", tmp_path / "pipe", tmp_path / "Maildir"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as tool:
        with open(tmp_path / "pipe", "wb") as pipe:
            path.rename(tmp_path / "Maildir/cur/1.host:2,S")
            pipe.write(PLAIN)
        assert tool.communicate(timeout=harness.PATIENCE)[0].endswith(b"cur/1.host:2,S\n")
    assert tool.returncode == 0


def test_a_terminal_gets_progress_and_no_control_characters(tmp_path):
    report = exchange_report(PLAIN).replace(b"Subject: Lunch\nM", b"Subject: a\tb\x1b[2J\nM")
    status, shown = on_terminal("search", put(tmp_path / "r", report))
    assert status == 0 and b"1 of 1 (100%)" in shown
    assert b"\ta\\x09b\\x1b[2J\t" in shown
