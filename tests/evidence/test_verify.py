"""mailscribe verify finds each damage to an archive, and reports no harmless change."""

import calendar
import gzip
import json
import mailbox
import os
import random
import re
import shutil
import time

import pytest
from archive import letter
from harness import SOURCE, open_folder, parse
from milter import MAILDIR_RULE
from node import Node, attachments, store, verdicts, verify
from reference import Chain, Signer, b64, iso
from node_fixtures import *  # noqa: F403

RECORDS = 12
HOUR, DAY = 3600, 86400


@pytest.fixture(scope="module")
def sealed():
    """The Maildir and the keys of a daemon that made its first manifest, and four of three records each."""
    with open_folder() as folder, Node(folder / "node", MAILDIR_RULE + "format = both\n") as node:
        for first in range(0, RECORDS, 3):
            node.journal(*(letter(n, b"Hello.\r\nFrom here on\r\n" * (n % 3)) for n in range(first, first + 3)))
            node.ctl("seal")
        node.stop()
        yield node.maildir, node.keys()


class Copy:
    def __init__(self, sealed, folder):
        self.keys = sealed[1]
        self.path = shutil.copytree(sealed[0], folder)
        self.records = sorted(self.path.glob("new/*"))
        self.manifests = sorted(self.path.glob(".Manifests/new/*"), key=lambda path: parse(path.read_bytes())["Subject"])

    def verify(self, *options):
        return verify(self.keys, *options, self.path)


@pytest.fixture
def copy(sealed, tmp_path):
    return Copy(sealed, tmp_path / "journal")


@pytest.fixture(scope="module")
def record(mailscribe):
    return mailscribe("journal", "--from=alice@example.com", "--rcpt=bob@example.com", "--received=2020-01-01T00:00:00Z", input=letter()).stdout


def rewritten(change):
    def apply(path, chance):
        before = path.read_bytes()
        after = change(before, chance)
        assert after != before
        path.write_bytes(after)

    return apply


def change_letter(data, start, end, chance):
    at = start + chance.choice([found.start() for found in re.finditer(rb"[a-y0-8]", data[start:end])])
    return data[:at] + bytes([data[at] + 1]) + data[at + 1 :]


def body_of(data):
    return data.index(b"\r\n\r\n") + 4


def signed_headers(data):
    return re.search(rb"\r\n\S", data).end()


def without_line(data, chance):
    start = chance.choice([found.end() for found in re.finditer(rb"\r\n(?=\S)", data)])
    return data[:start] + data[data.index(b"\n", start) + 1 :]


def refold(data, chance):
    head, body = data[: body_of(data)], data[body_of(data) :]
    return head.replace(b"\r\n ", b"\r\n\t  ").replace(b"\r\nSubject: ", b"\r\nSUBJECT:\r\n ") + body


def move_to_cur(path, chance):
    path.rename(path.parents[1] / "cur" / (path.name + chance.choice([":2,", ":2,S", ":2,FRST"])))


def move_to_subfolder(path, chance):
    (path.parents[1] / ".Seen/cur").mkdir(parents=True, exist_ok=True)
    path.rename(path.parents[1] / ".Seen/cur" / path.name)


PREPENDED = b"Return-Path: <>\r\nReceived: by mx.example.com;\r\n\t1 Jan 2030 00:00 +0000\r\nX-Spam: no\r\n"
HARMLESS = [
    move_to_cur,
    move_to_subfolder,
    lambda path, _: shutil.copy(path, path.with_name("copy" + path.name)),
    rewritten(lambda data, _: data.replace(b"\r\n", b"\n")),
    rewritten(lambda data, _: PREPENDED + data),
    rewritten(lambda data, _: PREPENDED.replace(b"\r\n", b"\n") + data),
    rewritten(lambda data, _: b"DKIM-Signature: v=1; d=example.org; s=relay; b=AAAA\r\n" + data),
    rewritten(lambda data, _: b"\xef\xbb\xbf" + data),
    rewritten(lambda data, _: data + b"\r\n\r\n"),
    rewritten(lambda data, _: gzip.compress(data)),
    rewritten(refold),
]
EDITS = [
    rewritten(lambda data, chance: change_letter(data, body_of(data), len(data), chance)),
    rewritten(lambda data, chance: change_letter(data, data.index(b"\r\nSubject: "), body_of(data), chance)),
    rewritten(lambda data, chance: change_letter(data, 0, signed_headers(data) - 1, chance)),
    rewritten(lambda data, chance: data[: chance.randrange(len(data) - 4)]),
    rewritten(lambda data, _: data + b"A footer\r\n"),
    rewritten(lambda data, _: data[signed_headers(data) - 1 :]),
    rewritten(lambda data, chance: chance.choice([b"Subject", b"Cc", b"Date", b"X-Mailscribe-Note"]) + b": x\r\n" + data),
    rewritten(without_line),
]


@pytest.mark.parametrize("seed", range(60))
def test_random_damage_is_found_and_nothing_else(copy, seed):
    chance = random.Random(seed)
    chance.shuffle(copy.records)
    edits, losses = (chance.randrange(4), chance.randrange(3)) if seed % 4 else (0, 0)
    edited, lost, sound = copy.records[:edits], copy.records[edits : edits + losses], copy.records[edits + losses :]
    identifiers = {path: str(parse(path.read_bytes())["Message-ID"]).strip() for path in edited + lost}
    for path in edited:
        chance.choice(EDITS)(path, chance)
    for path in lost:
        path.unlink()
    for path in sound + copy.manifests:
        chance.choice(HARMLESS)(path, chance)

    report = copy.verify()
    assert report["counts"]["intact"] == len(sound)
    assert {finding["location"] for finding in report["findings"]} - {None} == set(map(str, edited))
    missing = {finding["message_id"] for finding in report["findings"] if finding["verdict"] == "missing"}
    assert {identifiers[path] for path in lost} <= missing <= set(identifiers.values())
    assert len(report["findings"]) == len(edited) + len(missing)


@pytest.mark.parametrize("edit", range(len(EDITS)))
def test_any_edit_of_a_manifest_is_found(copy, edit):
    chance = random.Random(edit)
    victim = chance.choice(copy.manifests)
    EDITS[edit](victim, chance)
    assert str(victim) in [finding["location"] for finding in copy.verify()["findings"]]


def test_a_manifest_cannot_be_made_to_forget_a_record(copy):
    text = attachments(copy.manifests[1].read_bytes())["manifest.txt"]
    copy.manifests[1].write_bytes(text)
    assert copy.verify()["intact"]
    copy.manifests[1].write_bytes(re.sub(rb"(?m)^record .*\n", b"", text, count=1))
    assert verdicts(copy.verify()) == ["altered", "gap"]


@pytest.mark.parametrize(
    "removed, expected",
    [
        ([0], {"gap": 1, "intact": RECORDS}),
        ([0, 1], {"gap": 1, "intact": 9, "pending": 3}),
        ([2, 3], {"gap": 1, "intact": 6, "pending": 6}),
        ([4], {"intact": 9, "pending": 3}),
        ([0, 1, 2, 3, 4], {"intact": 0, "no-manifests": 1, "overdue": 1, "unlisted": RECORDS}),
    ],
)
def test_removed_manifests(copy, removed, expected):
    for index in removed:
        copy.manifests[index].unlink()
    assert copy.verify()["counts"] == expected


def test_forged_records(copy, record):
    now = int(time.time()) + 1
    (copy.path / "new/stranger").write_bytes(Signer().sign(record, "<1@example.com>", now)[0])
    (copy.path / "new/plain").write_bytes(letter().replace(b"2024", b"2124"))
    assert verdicts(copy.verify()) == ["unsigned", "unsigned"]


def test_a_trusted_node_without_manifests_is_overdue(copy):
    copy.keys += Signer().verifier.encode()
    (finding,) = copy.verify()["findings"]
    assert finding["verdict"] == "overdue" and "old.example.com/1" in finding["detail"]


@pytest.mark.parametrize(
    "age, closing, remark, expected",
    [
        (HOUR + 600, False, "", []),
        (3 * HOUR, False, "", ["overdue"]),
        (9 * DAY, True, "", ["overdue"]),
        (9 * DAY, False, " retired={head}", []),
        (9 * DAY, False, " retired=" + b64(bytes(32)), ["overdue"]),
        (9 * DAY, False, " retired={sealed}", []),
        (9 * DAY, False, " retired={today}", ["overdue"]),
    ],
)
def test_a_chain_that_stops_early(tmp_path, record, age, closing, remark, expected):
    signer, made = Signer(), int(time.time()) - age
    signed, entry = signer.sign(record, "<1@example.com>", made)
    chain = Chain(signer, made)
    folder = store(tmp_path, [signed, chain.manifest(made, entry, closing)])
    keys = (signer.verifier + remark.format(sealed=iso(made)[:10], today=iso(time.time())[:10], head=chain.previous.split()[1])).encode()
    assert verdicts(verify(keys, folder)) == expected
    assert verify(keys, f"--until={iso(made)}", folder)["counts"] == {"intact": 1}


def test_records_from_before_signing_are_counted_apart(copy, record, mailscribe):
    (copy.path / "cur/old").write_bytes(record)
    assert copy.verify()["counts"] == {"intact": RECORDS, "unsigned-earlier": 1}
    assert verdicts(copy.verify("--accept-before=2020-01-01")) == ["unsigned-earlier"]

    text = mailscribe("verify", "--keys=-", copy.path, input=copy.keys, check=False).stdout.decode()
    report = copy.verify(re.search(r"--accept-before=\S+", text)[0])
    assert report["intact"] and report["counts"] == {"intact": RECORDS, "accepted": 1}


def test_accepting_by_date_does_not_cover_a_stripped_signature(copy):
    data = copy.records[0].read_bytes()
    copy.records[0].write_bytes(data[signed_headers(data) - 1 :])
    assert verdicts(copy.verify("--accept-before=2999")) == ["missing", "unsigned"]


def test_an_auditor_can_limit_the_period(copy):
    copy.records[0].unlink()
    assert copy.verify("--since=2999")["counts"]["outside"] == 1
    assert copy.verify("--expired-before=2999")["counts"]["expired"] == 1
    assert verdicts(copy.verify("--since=2020", "--expired-before=2020")) == ["missing"]


@pytest.mark.parametrize(
    "days, options, expected",
    [(800, ["--retain=2y"], "expired"), (700, ["--retain=2y"], "missing"), (731, ["--retain=2y", "--retain-from=year_end"], "missing")],
)
def test_an_auditor_can_give_the_retention(tmp_path, record, days, options, expected):
    signer, now = Signer(), calendar.timegm((2020, 7, 1, 0, 0, 0))
    entry = signer.sign(record, "<1@example.com>", now - days * DAY)[1]
    folder = store(tmp_path, [Chain(signer, now).manifest(now, entry)])
    assert verify(signer.verifier.encode(), f"--until={iso(now)}", *options, folder)["counts"] == {"intact": 0, expected: 1}


def test_a_record_is_pending_only_until_the_next_manifest(tmp_path, record):
    signer, now = Signer(), int(time.time())
    chain = Chain(signer, now - HOUR)
    folder = store(tmp_path, [signer.sign(record, "<1@example.com>", now - DAY)[0], chain.manifest(now - HOUR)])
    os.utime(folder / "0.eml", (now - 600, now - 600))
    assert verify(signer.verifier.encode(), folder)["counts"] == {"intact": 0, "pending": 1}
    (folder / "next").write_bytes(chain.manifest(now))
    assert verdicts(verify(signer.verifier.encode(), folder)) == ["unlisted"]


def test_a_wrong_clock_excuses_nothing(tmp_path, record):
    signer, now = Signer(), int(time.time())
    keys, chain, ahead = signer.verifier.encode(), Chain(signer, now), now + 3650 * DAY
    entry = signer.sign(record, "<1@example.com>", now)[1]
    folder = store(tmp_path, [chain.manifest(ahead)])
    assert verdicts(verify(keys, folder)) == ["future"]
    (folder / "next").write_bytes(chain.manifest(now))
    assert verify(keys, folder)["intact"]
    heading = f"mailscribe-note 1\nkind expiry\nnode {signer.node}\ntime {iso(ahead)}\nreason old\n"
    (folder / "notice").write_bytes(signer.note(heading + entry))
    assert verdicts(verify(keys, folder)) == ["future"]


def test_a_node_cannot_vouch_for_the_signature_of_another(tmp_path, record):
    ours, other, now = Signer(), Signer("other.example.com/1", bytes(32)), int(time.time())
    forger = Signer()
    forger.id = other.id
    forged, entry = forger.sign(record, "<1@example.com>", now)
    folder = store(tmp_path, [forged, Chain(ours, now).manifest(now, entry), Chain(other, now).manifest(now)])
    assert verdicts(verify(f"{ours.verifier}\n{other.verifier}".encode(), folder)) == ["altered"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_accepted_findings_hide_no_new_ones(copy, tmp_path, encoding):
    known = tmp_path / "known.json"
    copy.records[0].unlink()
    copy.records[1].write_bytes(copy.records[1].read_bytes() + b"A footer\r\n")
    (copy.path / "new/stray").write_bytes(b"Subject: no id\r\n\r\n")
    known.write_text(json.dumps(copy.verify()), encoding)
    move_to_cur(copy.path / "new/stray", random.Random(1))
    copy.path = copy.path.rename(tmp_path / "moved")
    report = copy.verify("--accept", known)
    assert report["intact"] and report["counts"]["known"] == 3

    known.write_text(json.dumps(report), encoding)
    (copy.path / "new" / copy.records[2].name).unlink()
    shutil.copy(copy.path / "new" / copy.records[1].name, copy.path / "new/again")
    assert verdicts(copy.verify("--accept", known, "--accept", known)) == ["altered", "missing"]


def test_all_that_the_previous_audit_saw_must_be_there(copy, record, tmp_path):
    previous = tmp_path / "previous.json"
    (copy.path / "cur/old").write_bytes(record)
    copy.manifests[4].unlink()
    previous.write_text(json.dumps(copy.verify("--accept-before=2021")))
    assert copy.verify("--accept-before=2021", "--previous", previous)["intact"]

    for path in [copy.path / "cur/old", copy.manifests[3], *copy.path.glob("new/*")]:
        if path not in copy.records or not re.search(rb"Subject: Letter [0-5]\r", path.read_bytes()):
            path.unlink()
    assert copy.verify()["counts"] == {"intact": 6}
    assert verdicts(copy.verify("--previous", previous)) == 4 * ["missing"] + ["rollback"]


def test_no_mail_is_taken_for_bookkeeping(copy, tmp_path):
    places = [".github/cur/1", "courier-2.eml", "subscriptions-3.eml", "dovecot-4.eml", "old/subscriptions/new/5"]
    for path, place in zip(copy.records, places):
        (copy.path / place).parent.mkdir(parents=True, exist_ok=True)
        path.rename(copy.path / place)
    (copy.path / "subscriptions").write_bytes(b"From a  Sat Jan  2 12:00:00 2027\n" + copy.records[6].read_bytes().replace(b"\nFrom ", b"\n>From "))
    copy.records[6].unlink()
    for name in ("dovecot-uidlist", "dovecot.index.log", "courierimapuiddb", "old/subscriptions/subscriptions"):
        (copy.path / name).write_bytes(b"3 V1 N1\n")
    assert copy.verify()["counts"] == {"intact": RECORDS}


def test_an_mbox_is_intact(copy, tmp_path):
    box = mailbox.mbox(tmp_path / "mbox")
    for path in copy.records + copy.manifests:
        box.add(path.read_bytes().replace(b"\r\n", b"\n"))
    box.close()
    assert b"\n>From here" in (tmp_path / "mbox").read_bytes()
    assert verify(copy.keys, tmp_path / "mbox")["counts"] == {"intact": RECORDS}


def test_what_cannot_be_read_is_a_finding(copy):
    copy.records[0].write_bytes(gzip.compress(copy.records[0].read_bytes())[:-20])
    (copy.path / "later").write_bytes(Signer().note("mailscribe-note 3\n"))
    assert verdicts(copy.verify()) == ["missing", "unreadable", "unreadable"]


def test_the_summary(copy, mailscribe):
    text = mailscribe("verify", "--keys=-", copy.path, input=copy.keys).stdout.decode()
    assert f"Counts:     {RECORDS} intact\n" in text and "Manifests:  5," in text
    assert text.endswith("The archive is intact: there is no finding.\n")

    copy.records[0].write_bytes(copy.records[0].read_bytes().replace(b"To: bob@", b"To: eve@"))
    (copy.path / "new/\x1b[2J").write_bytes(b"")
    text = mailscribe("verify", "--keys=-", copy.path, input=copy.keys, check=False).stdout.decode()
    assert f"altered: {copy.records[0]}: " in text and "\x1b" not in text
    assert text.endswith("The archive does NOT verify: 2 findings.\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_keys_as_editors_save_them(copy, encoding, line_end):
    text = f"# Büro\n\n \xa0{copy.keys.decode().strip()}\xa0 # mx1\n{copy.keys.decode()}"
    assert verify(text.replace("\n", line_end).encode(encoding), copy.path)["intact"]


@pytest.mark.parametrize(
    "keys, arguments, status, words",
    [
        ("", ["."], 78, "there is no key"),
        ("v=DKIM1; k=ed25519; p=AAAA", ["."], 78, "without --dns"),
        ("\n" + Signer().verifier.replace("old", "new"), ["."], 78, "line 2: the key does not match"),
        (Signer().verifier + " retired=soon", ["."], 78, "retired=YYYY-MM-DD"),
        (Signer().verifier, ["/nonexistent"], 66, "/nonexistent"),
        (Signer().verifier, ["--previous=/dev/null", "."], 78, "not the whole output"),
        (Signer().verifier, ["--accept=/nonexistent", "."], 66, "/nonexistent"),
        (Signer().verifier, ["--retain=6m", "."], 64, "--retain: "),
        (Signer().verifier, [], 64, "needs an archive"),
        (Signer().verifier, ["--since=May", "."], 64, "not 'May'"),
    ],
)
def test_a_mistake_is_not_taken_for_a_finding(mailscribe, keys, arguments, status, words):
    result = mailscribe("verify", "--json", "--keys=-", *arguments, input=keys.encode(), check=False)
    assert (result.returncode, result.stdout) == (status, b"") and words in result.stderr.decode()


def test_an_archive_of_version_1_verifies():
    samples = SOURCE / "tests/evidence/version-1"
    report = verify((samples / "keys").read_bytes(), "--until=2026-12-24T14:56:32Z", samples / "archive")
    assert report["intact"] and report["counts"] == {"intact": 1, "erased": 1, "expired": 1}
    assert "case 17" in report["erasures"][0]["detail"]


def test_an_archive_and_a_report_of_version_2_verify():
    """A Maildir that was moved and whose state was restored, and the first manifest of a bucket."""
    samples = SOURCE / "tests/evidence/version-2"
    report = verify((samples / "keys").read_bytes(), "--previous", samples / "report.json", samples / "archive")
    assert report["counts"] == {"intact": 1, "restored": 1}
    assert [chain["closed"] for chain in report["chains"]] == [True, False, False]


def test_an_export_of_version_1_verifies():
    samples = SOURCE / "tests/evidence/version-1"
    digest = "dbf9e8f4bbd17e088a2a2720329f1fde09142455fe7adae7f0d9671f12f22c54"
    report = verify((samples / "keys").read_bytes(), "--digest", digest, samples / "export")
    assert (report["counts"], report["export_digest"]) == ({"intact": 1}, digest)
