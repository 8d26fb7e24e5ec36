"""mailscribe verify finds each damage to an archive, and reports no harmless change."""

import gzip
import mailbox
import random
import re
import shutil
import time
from collections import Counter

import pytest
from archive import letter
from harness import SOURCE, open_folder, parse
from milter import MAILDIR_RULE
from node import Node, attachments, store, verdicts, verify
from reference import Chain, Signer, iso
from node_fixtures import *  # noqa: F403

RECORDS = 12
HOUR, DAY = 3600, 86400


@pytest.fixture(scope="module")
def sealed():
    """The Maildir and the keys of a daemon that made four manifests, of three records each."""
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
    rewritten(lambda data, chance: change_letter(data, signed_headers(data), body_of(data), chance)),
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
    assert verdicts(copy.verify()) == ["altered", "gap"] + 3 * ["unlisted"]


@pytest.mark.parametrize(
    "removed, expected",
    [
        ([0], {"gap": 1, "unlisted": 3}),
        ([1, 2], {"gap": 1, "unlisted": 6}),
        ([3], {"unlisted": 3}),
        ([0, 1, 2, 3], {"no-manifests": 1, "overdue": 1, "unlisted": RECORDS}),
    ],
)
def test_removed_manifests(copy, removed, expected):
    for index in removed:
        copy.manifests[index].unlink()
    assert Counter(verdicts(copy.verify())) == expected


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
        (9 * DAY, True, "", []),
        (9 * DAY, False, " retired={sealed}", []),
        (9 * DAY, False, " retired={today}", ["overdue"]),
    ],
)
def test_a_chain_that_stops_early(tmp_path, record, age, closing, remark, expected):
    signer, made = Signer(), int(time.time()) - age
    signed, entry = signer.sign(record, "<1@example.com>", made)
    folder = store(tmp_path, [signed, Chain(signer, made).manifest(made, entry, closing)])
    keys = (signer.verifier + remark.format(sealed=iso(made)[:10], today=iso(time.time())[:10])).encode()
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


def test_an_mbox_is_intact(copy, tmp_path):
    box = mailbox.mbox(tmp_path / "mbox")
    for path in copy.records + copy.manifests:
        box.add(path.read_bytes().replace(b"\r\n", b"\n"))
    box.close()
    assert b"\n>From here" in (tmp_path / "mbox").read_bytes()
    assert verify(copy.keys, tmp_path / "mbox")["counts"] == {"intact": RECORDS}


def test_what_cannot_be_read_is_a_finding(copy):
    copy.records[0].write_bytes(gzip.compress(copy.records[0].read_bytes())[:-20])
    (copy.path / "later").write_bytes(Signer().note("mailscribe-note 2\n"))
    assert verdicts(copy.verify()) == ["missing", "unreadable", "unreadable"]


def test_the_summary(copy, mailscribe):
    text = mailscribe("verify", "--keys=-", copy.path, input=copy.keys).stdout.decode()
    assert f"Counts:     {RECORDS} intact\n" in text and "Manifests:  4," in text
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
        (Signer().verifier, [], 64, "needs an archive"),
        (Signer().verifier, ["--since=May", "."], 64, "not 'May'"),
    ],
)
def test_a_mistake_is_not_taken_for_a_finding(mailscribe, keys, arguments, status, words):
    result = mailscribe("verify", "--json", "--keys=-", *arguments, input=keys.encode(), check=False)
    assert (result.returncode, result.stdout) == (status, b"") and words in result.stderr.decode()


def test_an_archive_of_version_1_verifies():
    samples = SOURCE / "tests/evidence/version-1"
    report = verify((samples / "keys").read_bytes(), samples / "archive")
    assert report["intact"] and report["counts"] == {"intact": 1, "erased": 1, "expired": 1}
    assert "case 17" in report["erasures"][0]["detail"]
