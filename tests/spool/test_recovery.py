"""What the spool survives: restarts, reloads, damage, poison, and its own limits."""

import itertools
import os
import re
import shutil
import signal
import smtplib
import stat
import struct
import subprocess
from pathlib import Path

import pytest
from archive import HANG, entries, letter, queue, rule, status, wait_empty, wait_row
from harness import LOOPBACK, free_port, is_sanitized, parse, wait_for
from milter import MAILDIR_RULE, Milter
from rig import used_buffers
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root

VERSION_1 = (Path(__file__).parent / "version-1.entry").read_bytes()


def original_type(record):
    return parse(record).get_payload(1).get_content_type()


def plant(folder, *contents):
    """A daemon, not yet started, whose spool holds these entries and whose rules match theirs."""
    legal = rule("maildir:{folder}/journal", "legal", "legal@example.com")
    milter = Milter(folder, MAILDIR_RULE + legal)
    (milter.state / "spool/queue").mkdir(parents=True)
    for number, content in enumerate(contents):
        (milter.state / f"spool/queue/{number:022X}").write_bytes(content)
    return milter


def test_version_1_entry_is_delivered(folder, mailscribe):
    with plant(folder, VERSION_1) as milter:
        wait_empty(milter)
    first, second = milter.records()
    assert parse(first)["Message-ID"] == f"<{0:022X}-1@mta.example.com>"
    assert b"Label: Kept for ever\r\n" in first
    assert b"To: bob@example.com, Expanded: staff@example.com\r\n" in first
    assert b"Bcc: carol@example.org\r\n" in first
    assert parse(second)["From"] == "journal@example.com"
    assert len(parse(second).get_payload()) == 3
    for record in (first, second):
        original = mailscribe("original", input=record).stdout
        assert original.endswith(b"everything.\r\n") and VERSION_1.startswith(original)


def test_version_2_entry_is_delivered(folder, mailscribe):
    sample = (Path(__file__).parent / "version-2.entry").read_bytes()
    # Its destinations are gone, so the rules of the same names take the records over.
    with plant(folder, sample) as milter:
        wait_empty(milter)
    whole, withholding = milter.records()
    assert b"Bcc: carol@example.org" in whole and b"carol" not in withholding
    assert sample.startswith(mailscribe("original", input=withholding).stdout)


def test_version_3_entry_is_delivered(folder, mailscribe):
    sample = (Path(__file__).parent / "version-3.entry").read_bytes()
    with plant(folder, sample) as milter:
        wait_empty(milter)
    first, _ = milter.records()
    assert parse(first)["X-Mailscribe-Sender-Names"] == "a.lee@example.com"
    assert parse(first)["X-Mailscribe-Recipient-Names"] == "board@example.com, sales@example.com"
    assert sample.startswith(mailscribe("original", input=first).stdout)


SLOT = (Path(__file__).parent / "version-1.slot").read_bytes()


def plant_slots(folder, *contents):
    milter = plant(folder)
    for name in ("slots", "drafts", "damaged"):
        (milter.state / "spool" / name).mkdir()
    for number, content in enumerate(contents):
        (milter.state / f"spool/slots/{number}").write_bytes(content)
    return milter


def spooled_bytes(milter):
    return b"".join(path.read_bytes() for path in milter.state.glob("spool/*/*"))


def test_version_1_slot_is_listed_shown_and_delivered(folder, mailscribe):
    """Its second record is marked as delivered. Beside it are a torn slot and one of a later release."""
    later = SLOT[:8] + struct.pack("<I", 2) + SLOT[12:]
    milter = plant_slots(folder, SLOT.replace(b"agreed", b"argued"), SLOT, later)
    (row,) = queue(milter)
    assert (row["id"], row["rule"], row["state"]) == ("060EF96E1A2C4012345678", "archive", "waiting")
    mail = milter.ctl("show", "--mail", row["id"]).stdout
    assert mail.endswith(b"agreed on everything.\r\n")
    with milter:
        wait_for(lambda: status(milter)["spool"]["bytes"] == 0, "the delivery")
    (record,) = milter.records()
    assert mailscribe("original", input=record).stdout == mail
    assert spooled_bytes(milter) == later and "version 2" in milter.log()


def test_mail_in_its_first_try_is_counted_and_survives_a_kill(start, postfix, archive):
    archive.replies["DATA"] = HANG
    milter = start(rule(archive.url))
    postfix.send(letter())
    assert status(milter)["spool"]["waiting"] == 1 and len(queue(milter)) == 1
    wait_for(lambda: archive.offers, "the first try")
    milter.stop(signal.SIGKILL)
    archive.replies.clear()
    milter.start()
    wait_empty(milter)
    assert archive.offers[-1].data == archive.offers[0].data and len(archive.offers) == 2


def test_mail_that_is_kept_waiting_moves_to_the_queue(start, postfix, archive):
    archive.replies["EHLO"] = HANG
    milter = start(rule(archive.url))
    postfix.send(letter())
    wait_for(lambda: [path.parent.name for path in entries(milter)] == ["queue"], "the move")
    archive.replies.clear()
    archive.wait()
    wait_empty(milter)


@pytest.mark.parametrize("end", ["idle", "stop", "erase", "kill and erase"])
def test_delivered_mail_does_not_linger(start, postfix, end):
    milter = start(MAILDIR_RULE)
    postfix.send(letter("long", b"Secret.\r\n" * 500))
    postfix.send(letter("short"))
    milter.wait_records(2)
    wait_empty(milter)
    if end == "idle":
        wait_for(lambda: not spooled_bytes(milter), "the slots to be emptied")
    if end in ("stop", "kill and erase"):
        milter.stop(signal.SIGTERM if end == "stop" else signal.SIGKILL)
    if "erase" in end:
        milter.ctl("erase", "archive", "--reason", "Asked for", "--message-id", "long@letters.example.com")
    assert not spooled_bytes(milter)


def test_damage_is_set_aside_and_later_versions_are_left(folder):
    later = VERSION_1[:-12] + struct.pack("<I", 4) + VERSION_1[-8:]
    damaged = [
        b"",
        VERSION_1[:-100],
        VERSION_1.replace(b"agreed", b"argued"),
        VERSION_1.replace(b"carol", b"karol"),
    ]
    milter = plant(folder, later, VERSION_1, *damaged)
    os.mkfifo(milter.state / f"spool/queue/{99:022X}")
    with milter:
        wait_for(lambda: len(entries(milter)) == 1, "all but one entry to go")
        wait_for(lambda: status(milter)["spool"]["failed"] == 1, "the later version to count")
        assert status(milter)["spool"]["damaged"] == 5
        assert milter.ctl("status", check=False).returncode != 0
    assert len(milter.records()) == 2
    assert entries(milter)[0].read_bytes() == later
    kept = sorted(folder.glob("state/spool/damaged/*"))
    assert [path.read_bytes() for path in kept[:4]] == damaged
    assert milter.log().count("is damaged, and is set aside") == 5
    rows = queue(milter)
    assert [row["state"] for row in rows] == ["unreadable"] + ["damaged"] * 5
    assert "version 4" in rows[0]["error"] and "mail does not match" in rows[3]["error"]
    salvage = milter.ctl("show", "--mail", rows[3]["id"], check=False)
    assert salvage.returncode == os.EX_DATAERR and b"argued" in salvage.stdout


@pytest.mark.parametrize(
    "lines, expected",
    [
        (1, ["fsync slots", "pwrite64 slots", "fdatasync slots"]),
        (300_000, ["pwrite64 drafts", "fdatasync drafts", "renameat drafts", "fsync queue"]),
    ],
)
def test_entry_is_synced_before_the_mta_is_answered(start, postfix, folder, lines, expected):
    milter = start(rule(f"smtp://{LOOPBACK}:{free_port()}"))
    trace = folder / "trace"
    calls = "trace=fdatasync,fsync,renameat,renameat2,pwrite64,write,writev"
    command = ["strace", "-fy", "-e", calls, "-o", trace, "-p", str(milter.process.pid)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as strace:
        if b"attached" not in strace.stderr.readline():
            pytest.skip("processes cannot be traced here")
        postfix.send(letter(body=b"Hello.\r\n" * lines))
        strace.terminate()
    traced = trace.read_text().splitlines()
    # libmilter may change threads within a message, but not within its end.
    thread = next(line.split()[0] for line in traced if re.search("fdatasync.*/(slots|drafts)/", line))
    own = "\n".join(line for line in traced if line.split()[0] == thread)
    steps = re.findall(r"(\w+?)2?\(\d+<(?:[^>]*/spool/(\w+)|socket)", own)
    named = [step for step, _ in itertools.groupby(f"{call} {place}" if place else "answer" for call, place in steps)]
    assert " ".join([*expected, "answer"]) in " ".join(named)


def test_same_bytes_after_a_kill_and_a_new_configuration(start, postfix, archive):
    archive.replies["DATA"] = "451 Later"
    milter = start(rule(archive.url, label="First") + MAILDIR_RULE.replace("archive]", "copy]"))
    postfix.send(b"Subject: No date and no id\r\n\r\nHello.\r\n")
    wait_for(lambda: [row["attempts"] for row in queue(milter)] == [1], "both to be tried")
    for path in milter.maildir.glob("new/*"):
        path.unlink()
    milter.stop(signal.SIGKILL)
    changed = rule(archive.url, "renamed", label="Second", format="rfc822")
    start("hostname = other.example.com\n" + changed)
    wait_row(milter, attempts=2)
    archive.replies.clear()
    milter.configure("")
    milter.ctl("reload")
    wait_empty(milter)
    assert [offer.data for offer in archive.offers] == [archive.deliveries[0].data] * 3
    assert milter.records() == []


def test_waiting_records_follow_their_corrected_rule(start, postfix, archive):
    milter = start(rule(f"smtp://{LOOPBACK}:{free_port()}", address="typo@example.com"))
    for number in range(6):
        postfix.send(letter(number))
    wait_row(milter)
    milter.configure(rule(archive.url, address="right@example.com"))
    milter.ctl("reload")
    wait_empty(milter)
    assert [record.recipients for record in archive.deliveries] == [["right@example.com"]] * 6


def test_maildir_is_made_and_made_again(start, postfix):
    milter = start(rule("maildir:{folder}/deep/down"))
    maildir = milter.folder / "deep/down"
    for number in range(2):
        postfix.send(letter(number))
        wait_empty(milter)
        (record,) = maildir.glob("[!.]*/*")
        assert record.parent.name == "new" and (maildir / "cur").is_dir()
        assert [stat.S_IMODE(path.stat().st_mode) for path in (record, maildir)] == [0o600, 0o700]
        shutil.rmtree(maildir)
        maildir.mkdir(0o700)


def assert_deferred(postfix):
    with pytest.raises(smtplib.SMTPException, match="451"):
        postfix.send(letter("deferred"))


def test_cap_defers_mail_until_there_is_room(start, postfix, archive):
    archive.replies["MAIL"] = "421 Down"
    milter = start(rule(archive.url) + "[spool]\nmax_size = 8K\n")
    postfix.send(letter(1))
    postfix.send(letter(2))
    assert_deferred(postfix)
    assert "max_size" in milter.log()
    archive.replies.clear()
    milter.ctl("flush")
    wait_for(lambda: status(milter)["spool"]["bytes"] == 0, "room")
    postfix.send(letter(3))
    archive.wait(3)


def test_floor_defers_mail(start, postfix):
    milter = start(MAILDIR_RULE + "[spool]\nmin_free = 1000T\n")
    assert_deferred(postfix)
    assert "min_free" in milter.log() and not entries(milter)


def test_oversized_mail_is_journaled_unparsed(start, postfix, archive, mailscribe):
    mail = letter(body=(b"." + b"x" * 70 + b"\r\n") * 3000)
    archive.replies["DATA"] = "451 Later"
    milter = start("max_message_size = 100K\n" + rule(archive.url))
    postfix.send(mail)
    assert wait_row(milter)["unparsed"]
    archive.replies.clear()
    milter.configure(rule(archive.url))
    milter.ctl("reload")
    (record,) = archive.wait()
    assert record.data == archive.offers[0].data
    assert original_type(record.data) == "message/rfc822"
    assert mailscribe("original", input=record.data).stdout == mail


def test_mail_past_a_limit_is_journaled_and_logged(start, postfix):
    part = "Content-Type: multipart/mixed; boundary=b{0}x\r\n\r\n--b{0}x\r\n"
    nested = "".join(part.format(depth) for depth in range(1, 150)).encode()
    milter = start(MAILDIR_RULE)
    outer = "Content-Type: multipart/mixed; boundary=top\r\n"
    postfix.send(letter("deep", b"--top\r\n" + nested + b"\r\nHello.\r\n", outer))
    assert b"\r\nX-Mailscribe-Fallback:" in milter.wait_records()[0]
    assert re.search("is journaled as message/rfc822: .*mime_depth", milter.log())


class Workers:
    """The worker processes of one daemon."""

    def __init__(self, milter):
        self.daemon = Path(f"/proc/{milter.process.pid}")

    def signal(self, how):
        for children in self.daemon.glob("task/*/children"):
            for pid in children.read_text().split():
                os.kill(int(pid), how)

    def have_a_job(self):
        return used_buffers(int(self.daemon.name))


def test_worker_killed_by_chance_does_not_cost_the_msg(start, postfix):
    milter = start(MAILDIR_RULE + "[workers]\ntimeout = 1h\n")
    workers = Workers(milter)
    workers.signal(signal.SIGSTOP)
    postfix.send(letter())
    wait_for(workers.have_a_job, "the job to be handed out")
    workers.signal(signal.SIGKILL)
    assert original_type(milter.wait_records()[0]) == "application/vnd.ms-outlook"


@pytest.mark.skipif(is_sanitized(), reason="a sanitized worker has no cap on its memory")
def test_poison_is_journaled_unparsed_and_not_parsed_again(start, postfix, archive, mailscribe):
    """Here the poison is a mail with more parts than the worker has memory for."""
    parts = b"--b\r\nContent-Type: application/pdf; name=a.pdf\r\n\r\nx\r\n" * 15000
    poison = letter("poison", parts + b"--b--\r\n", "Content-Type: multipart/mixed; boundary=b\r\n")
    archive.replies["DATA"] = "451 Later"
    settings = rule(archive.url) + "[workers]\nmemory = 16M\n"
    milter = start(settings)
    postfix.send(poison)
    assert wait_row(milter)["unparsed"]
    assert sum(status(milter)["worker_faults"].values()) == 3

    milter.stop(signal.SIGKILL)
    archive.replies.clear()
    milter.start()
    postfix.send(letter("sound"))
    wait_empty(milter)
    (record,) = archive.wait(1, b"<poison@")
    assert record.data == archive.offers[0].data
    assert mailscribe("original", input=record.data).stdout == poison
    assert b"application/vnd.ms-outlook" in archive.wait(1, b"<sound@")[0].data
    assert sum(status(milter)["worker_faults"].values()) == 0
    assert status(milter)["unparsed_records"] == 1
