"""Manifests: when they are made, where they go, and what they survive."""

import base64
import http.server
import shutil
import signal
import threading
import time

import pytest
from archive import rule, status, wait_empty
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from harness import LOOPBACK, SOURCE, free_port, run, wait_for
from milter import MAILDIR_RULE
from node import attachments, store, verdicts, verify
from reference import Chain, b64, sha256
from node_fixtures import *  # noqa: F403


def manifests(node):
    found = [attachments(path.read_bytes())["manifest.txt"] for path in node.notes()]
    return sorted(found, key=lambda text: int(text.split(b"\nnumber ")[1].split()[0]))


def test_manifests_are_signed_numbered_and_chained(start):
    node = start()
    for mails in ((1, 2), (), (3,)):
        node.journal(*mails)
        assert b"has reached maildir:" in node.ctl("seal").stdout
    name, _, public = node.keys().decode().strip().split("+", 2)
    key = Ed25519PublicKey.from_public_bytes(base64.b64decode(public)[1:])
    previous = None

    for number, (manifest, records) in enumerate(zip(manifests(node), (0, 2, 0, 1), strict=True), 1):
        text, _, line = manifest.decode().rpartition("\n\u2014 ")
        key.verify(base64.b64decode(line.removeprefix(name))[4:], text.encode())
        assert f"\nnumber {number}\n" in text and text.count("\nrecord ") == records
        assert previous is None or f"\nprevious {previous}\n" in text
        assert "alice" not in text and "Letter" not in text
        previous = b64(sha256(text.encode()))
    report = node.verify()
    assert report["counts"] == {"intact": 3} and report["chains"][0]["head"] == previous


def test_search_and_export_pass_over_manifests(start, mailscribe, folder):
    node = start()
    node.journal(1)
    node.ctl("seal")
    (node.maildir / "1.manifest").write_bytes(manifests(node)[0])
    for command in (["search"], ["export", "--as=eml", "-C", folder / "out"]):
        said = mailscribe(*command, node.maildir).stderr.splitlines()
        (line,) = [line for line in said if b"hand over this digest" not in line]
        assert b"1 of 1 record " in line


def test_a_record_is_listed_within_the_interval(start):
    node = start("[evidence]\nseal_interval = 1s\n" + MAILDIR_RULE)
    node.journal(1)
    wait_for(lambda: node.verify()["counts"]["intact"], "a manifest")
    assert node.verify()["counts"] == {"intact": 1}


@pytest.mark.parametrize("age, expected", [(1800, 1), (3601, 2), (-86400, 2)])
def test_an_idle_node_seals_hourly(start, age, expected):
    node = start()
    wait_for(lambda: status(node)["manifests"][0]["delivered"] == 1, "the first manifest")
    node.stop()
    (stored,) = node.state.glob("seal/*/1.manifest")
    made = int(time.time()) - age
    stored.write_bytes(Chain(node.signer(), made, f"maildir:{node.maildir}").manifest(made))

    node.start()
    wait_for(lambda: status(node)["manifests"][0]["delivered"] == expected, "the manifest")
    chain = status(node)["manifests"][0]
    assert chain["waiting"] == 0 and (chain["age"] >= 1800) == (expected == 1)
    metric = f'mailscribe_manifest_age_seconds{{destination="maildir:{node.maildir}"}} '
    assert 0 <= int(node.ctl("metrics").stdout.decode().split(metric)[1].split()[0]) - chain["age"] < 100
    assert f"delivered {expected}, waiting 0, age ".encode() in node.ctl("status").stdout


def test_mail_servers_get_manifests_only_if_asked(start, archive, folder):
    node = start(rule(archive.url))
    node.journal(1)
    node.ctl("seal")
    node.stop()
    assert len(archive.deliveries) == 1
    assert "no-manifests" in verdicts(verify(node.keys(), store(folder / "kept", [archive.deliveries.pop().data])))

    start(rule(archive.url, manifests="yes")).journal(2)
    node.ctl("seal")
    first, record, manifest = archive.deliveries
    assert (manifest.sender, manifest.recipients) == (record.sender, record.recipients)
    kept = store(folder / "kept", [first.data, record.data, manifest.data])
    assert verify(node.keys(), kept)["counts"] == {"intact": 1}


def test_a_refused_manifest_is_sent_again_unchanged_after_a_crash(start, archive, folder):
    node = start(rule(archive.url, manifests="yes"))
    node.journal(1)
    archive.replies["DATA"] = "550 No"
    refused = node.ctl("seal", check=False)
    assert refused.returncode == 75 and b"550 No" in refused.stderr
    assert status(node)["manifests"][0]["waiting"] == 1

    node.stop(signal.SIGKILL)
    archive.replies.clear()
    node.start().ctl("seal")
    assert archive.offers[2].data == archive.offers[3].data
    report = verify(node.keys(), store(folder / "kept", (one.data for one in archive.deliveries)))
    assert report["counts"] == {"intact": 1} and report["chains"][0]["last"] == 3


def test_a_crash_or_a_stop_leaves_no_record_unlisted(start):
    node = start()
    node.journal(1, 2)
    node.stop(signal.SIGKILL)
    (ledger,) = node.state.glob("seal/*/ledger")
    ledger.write_bytes(ledger.read_bytes().replace(bytes(14), b"record 2026-01", 1))
    node.start().journal(3)
    node.stop()
    assert node.verify()["counts"] == {"intact": 3}


def test_a_chain_is_closed_when_its_destination_leaves(start):
    node = start()
    node.journal(1)
    node.configure(MAILDIR_RULE.replace("/journal\n", "/second\n"))
    node.ctl("reload")
    node.journal(2)
    node.ctl("seal")

    assert node.verify()["counts"] == {"intact": 1}
    both = node.verify(node.folder / "second")
    assert both["counts"] == {"intact": 2} and [chain["closed"] for chain in both["chains"]] == [True, False]


def test_an_alternate_has_a_chain_of_its_own(start, archive):
    archive.replies["RCPT"] = "550 No"
    node = start(rule(archive.url, alternate="maildir:{folder}/journal"))
    node.journal(1)
    wait_for(lambda: node.notes(), "the first manifest")
    node.ctl("seal")
    report = node.verify()
    assert report["counts"] == {"intact": 1} and report["chains"][0]["last"] == 2


def test_a_damaged_chain_holds_records_back_and_is_a_problem(start):
    node = start()
    node.stop()
    (settings,) = node.state.glob("seal/*/chain")
    sound = settings.read_bytes()
    settings.write_bytes(b"rubbish")
    node.start().submit(1)
    assert "chain is damaged" in wait_for(lambda: status(node)["problems"], "a problem")[0]
    assert node.records() == [] and node.ctl("seal", check=False).returncode == 74

    settings.write_bytes(sound)
    wait_empty(start())
    node.ctl("seal")
    assert node.verify()["counts"] == {"intact": 1}


def test_the_state_of_version_1_carries_on(start):
    """It has one delivered manifest, one that waits, and a record in its ledger."""
    samples = SOURCE / "tests/evidence/version-1"
    node = start("")
    node.stop()
    shutil.rmtree(node.state / "seal")
    shutil.copytree(samples / "state", node.state / "seal", copy_function=shutil.copyfile)
    for path in [node.state / "seal", *node.state.glob("seal/**/*")]:
        path.chmod(0o700)
    # The test's own Maildir takes over the chain.
    (chain,) = node.state.glob("seal/*/chain")
    destination = f"maildir:{node.maildir}"
    chain.write_text(chain.read_text().replace("maildir:/tmp/sample/journal", destination))
    chain.parent.rename(chain.parent.with_name(sha256(destination.encode()).hex()[:16]))

    node.maildir.mkdir(exist_ok=True)
    start().ctl("seal")
    waiting, fresh = manifests(node)[:2]
    assert node.keys() == (samples / "keys").read_bytes()
    assert waiting == next(samples.glob("state/*/2.manifest")).read_bytes()
    assert b"\nnumber 3\n" in fresh and fresh.count(b"\nrecord ") == 1


TSA_SETTINGS = """
[tsa]
default_tsa = stamps
[stamps]
serial = {0}/serial
signer_cert = {0}/tsa.pem
signer_key = {0}/tsa.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
"""


@pytest.fixture
def authority(tmp_path):
    """openssl ts behind HTTP. `answer` may be replaced by a function of the query."""
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=tsa.example.com", "-addext", "extendedKeyUsage=critical,timeStamping",
        "-keyout", tmp_path / "tsa.key", "-out", tmp_path / "tsa.pem")
    (tmp_path / "tsa.cnf").write_text(TSA_SETTINGS.format(tmp_path))

    def grant(query):
        (tmp_path / "query").write_bytes(query)
        return run("openssl", "ts", "-reply", "-config", tmp_path / "tsa.cnf", "-queryfile", tmp_path / "query").stdout

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            reply = server.answer(self.rfile.read(int(self.headers["Content-Length"])))
            usual = 200 if self.headers["Content-Type"] == "application/timestamp-query" else 415
            self.send_response(server.statuses.pop() if server.statuses else usual)
            self.end_headers()
            self.wfile.write(reply)

    with http.server.HTTPServer((LOOPBACK, 0), Handler) as server:
        server.answer, server.statuses = grant, []
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def test_openssl_verifies_the_time_stamp(start, authority, tmp_path):
    node = start(f"[evidence]\ntimestamp_url = http://{LOOPBACK}:{authority.server_port}/\n" + MAILDIR_RULE)
    wait_for(lambda: node.notes(), "the first manifest")
    files = attachments(node.notes()[0].read_bytes())
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    run("openssl", "ts", "-verify", "-data", tmp_path / "manifest.txt", "-in", tmp_path / "manifest.tsr",
        "-CAfile", tmp_path / "tsa.pem")

    for wrong in (b"", b"<html>", files["manifest.tsr"]):
        authority.answer = lambda query: wrong
        node.ctl("seal")
    report = node.verify()
    assert report["intact"] and (report["chains"][0]["manifests"], report["chains"][0]["stamped"]) == (4, 1)
    assert node.log().count("gets no time stamp") == 3


def test_a_busy_authority_is_asked_again(start, authority):
    authority.statuses = [503]
    node = start(f"[evidence]\ntimestamp_url = http://{LOOPBACK}:{authority.server_port}/\n" + MAILDIR_RULE)
    wait_for(lambda: node.notes(), "the first manifest")
    assert authority.statuses == [] and node.verify()["chains"][0]["stamped"] == 1


def test_manifests_go_on_while_the_authority_is_down(start):
    node = start(f"[evidence]\ntimestamp_url = http://{LOOPBACK}:{free_port()}/\n" + MAILDIR_RULE)
    node.journal(1)
    node.ctl("seal")
    assert node.verify()["intact"] and "gets no time stamp" in node.log()
