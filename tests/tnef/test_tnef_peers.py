"""Readers that we did not write open our streams, and we read real streams as they do."""

import hashlib
import json

import harness
import pytest

PEERS = {
    "tnef": lambda stream, folder: ["tnef", "--number-backups", "-C", folder, "-f", stream],
    "ytnef": lambda stream, folder: ["ytnef", "-f", folder, stream],
}


def unpack_with(peer, stream, tmp_path):
    """The SHA-256 of each file that the peer saves, by its name."""
    folder = tmp_path / hashlib.sha256(stream).hexdigest()[:8]
    folder.mkdir(exist_ok=True)
    (tmp_path / "winmail.dat").write_bytes(stream)
    harness.run(*PEERS[peer](tmp_path / "winmail.dat", folder), env={"LC_ALL": "C.UTF-8"})
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}


def describe(mailscribe, data):
    return json.loads(mailscribe("inspect", "--json", input=data).stdout)


def files_of(message):
    return [(a["name"], a.get("sha256")) for a in message["attachments"] if a["kind"] == "file"]


def streams_in(part):
    return part.get("tnef", []) + [s for child in part["parts"] for s in streams_in(child)]


@pytest.mark.parametrize("peer", PEERS)
def test_peer_saves_names_in_any_script(peer, sample, mailscribe, tmp_path):
    names = ["plain.txt", "Köln.txt", "見積書.txt", "보고서.txt", "שלום.txt", "تقرير.txt", "รายงาน.txt"]
    for name in names:
        (tmp_path / name).write_text(name * 100)
    mail = sample(*(f"--attach={tmp_path / name}" for name in names))
    saved = unpack_with(peer, mailscribe("convert", "--to", "tnef", input=mail).stdout, tmp_path)
    for name in names:
        assert saved.get(name) == hashlib.sha256(name.encode() * 100).hexdigest()


@pytest.mark.parametrize("peer", PEERS)
def test_peer_is_not_stopped_by_long_text(peer, sample, tmp_path):
    path = tmp_path / ("報" * 60 + ".txt")
    path.write_bytes(b"content")
    stream = sample("--tnef", "--attach", path, "--subject", "長い long " * 60)
    ((name, digest),) = unpack_with(peer, stream, tmp_path).items()
    assert name.startswith("報" * 30) and name.endswith("報.txt")
    assert digest == hashlib.sha256(b"content").hexdigest()


@pytest.mark.parametrize("peer", PEERS)
def test_peer_opens_random_messages(peer, sample, mailscribe, tmp_path):
    for seed in range(1, 13):
        stream = sample("--tnef", f"--random={seed}")
        expected = {digest for _, digest in files_of(describe(mailscribe, stream)["message"])}
        assert expected <= set(unpack_with(peer, stream, tmp_path).values()), seed


@pytest.fixture(scope="module")
def real_streams(corpus, mailscribe):
    """For each readable stream of the corpus: its file, what is expected, and our reading."""
    found = []
    for name, expected in json.loads((corpus / "expected.json").read_text()).items():
        if "not-tnef" not in expected["features"]:
            top = describe(mailscribe, (corpus / name).read_bytes())
            found.append((name, expected, streams_in(top["mime"])[0] if "mime" in top else top))
    return found


def assert_holds(message, expected, name):
    if expected["class"]:
        assert message["class"].lower() == expected["class"].lower(), name
    files = files_of(message)
    for file in expected["attachments"]:
        assert file["sha256"] in [d for n, d in files if n == file["name"] or not file["name"]], name


def test_corpus_is_read_as_expected(real_streams):
    for name, expected, stream in real_streams:
        assert stream["damaged"] == ("truncated" in expected["features"]), name
        if stream["message"] is None:
            assert not expected["attachments"] and not expected["body_words"], name
            continue
        assert_holds(stream["message"], expected, name)
        embedded = [a["message"] for a in stream["message"]["attachments"] if "message" in a]
        assert len(embedded) == expected["embedded"], name
        for message, wanted in zip(embedded, expected.get("embedded_messages", [])):
            assert message["subject"] == wanted["subject"], name
            assert_holds(message, wanted, name)


def property_sets(message):
    """Each row's properties, in an order that does not depend on the stream's."""
    for row in [message, *message["recipients"], *message["attachments"]]:
        yield sorted(json.dumps(prop) for prop in row["properties"])
        if "message" in row:
            yield from property_sets(row["message"])


def test_corpus_is_written_again_without_loss(real_streams, corpus, mailscribe, tmp_path):
    for name, expected, stream in real_streams:
        if not name.startswith("tnef/") or stream["damaged"]:
            continue
        written = mailscribe("convert", "--to", "tnef", corpus / name).stdout
        again = describe(mailscribe, written)["message"]
        for before, after in zip(property_sets(stream["message"]), property_sets(again), strict=True):
            assert set(before) <= set(after), name
        digests = {digest for _, digest in files_of(again)} - {hashlib.sha256().hexdigest(), None}
        # Of two files with one name, ytnef keeps the last.
        for peer in ["tnef"] if "duplicate-names" in expected["features"] else PEERS:
            assert digests <= set(unpack_with(peer, written, tmp_path).values()), (name, peer)
