"""The manual's tasks: moving an archive, restoring a backup, retiring a server, auditing."""

import json
import os
import shutil
import signal
import threading

import pytest
from archive import rule, status
from bucket_server import Bucket
from clock import DAY, YEAR, Clock
from harness import CLI, LOOPBACK, SOURCE, wait_for
from milter import MAILDIR_RULE
from node import Node, attachments, store, verdicts, verify
from node_fixtures import *  # noqa: F403

MOVED_RULE = MAILDIR_RULE.replace("/journal\n", "/moved\n")


@pytest.fixture
def later(folder):
    """later(keys, ...) is the audit that is made a year on, or after `seconds`."""
    clock = Clock(folder)

    def audited(keys, *arguments, seconds=YEAR):
        clock.set(seconds)
        return verify(keys, *arguments, env=clock.env)

    return audited


def files(maildir):
    return set(maildir.rglob("new/*"))


def reload(node, settings):
    node.configure(settings)
    node.ctl("reload")


def sealed(node, *mails):
    node.journal(*mails)
    node.ctl("seal")


def restore(backup, place):
    shutil.rmtree(place)
    shutil.copytree(backup, place)


def saved(report, path):
    path.write_text(json.dumps(report))
    return path


def test_a_new_server_verifies_before_its_first_interval_is_over(start, later):
    node = start()
    node.env = {"PATH": f"{CLI.parent}:{os.environ['PATH']}"}
    node.journal(1)
    assert node.verify()["counts"] == {"intact": 0, "pending": 1}
    assert b"no new finding" in node.ctl("audit", "archive").stdout

    node.stop(signal.SIGKILL)
    assert verdicts(later(node.keys(), node.maildir, seconds=7300)) == ["overdue", "unlisted"]
    shutil.rmtree(node.maildir / ".Manifests")
    assert verdicts(node.verify()) == ["no-manifests", "overdue", "unlisted"]


def test_a_server_that_joins_an_archive_is_not_overdue_before_it_has_mail(start, folder):
    node = start()
    sealed(node, 1)
    with Node(folder / "second", MAILDIR_RULE.replace("{folder}", str(node.folder))) as second:
        report = verify(node.keys() + second.keys(), node.maildir)
    assert report["counts"] == {"intact": 1} and len(report["chains"]) == 2


def test_the_archive_of_a_new_rule_verifies_at_once(start):
    node = start("")
    reload(node, MAILDIR_RULE)
    assert node.verify()["counts"] == {"intact": 0}


def test_manifests_follow_the_first_record_into_an_archive_that_was_down(start, archive, folder):
    archive.replies["EHLO"] = "421 Not yet"
    node = start(rule(archive.url, manifests="yes"))
    archive.replies.clear()
    node.journal(1)
    wait_for(lambda: len(archive.deliveries) == 2, "the record and the manifest")
    report = verify(node.keys(), store(folder / "kept", (one.data for one in archive.deliveries)))
    assert report["counts"] == {"intact": 0, "pending": 1}


def test_a_destination_that_was_out_for_one_reload_is_not_exempt(start, later):
    node = start()
    node.journal(1)
    reload(node, MOVED_RULE)
    node.ctl("seal")
    before = files(node.maildir)
    reload(node, MAILDIR_RULE)
    sealed(node, 2)
    assert node.verify()["counts"] == {"intact": 2}
    for path in files(node.maildir) - before:
        path.unlink()
    assert verdicts(later(node.keys(), node.maildir, seconds=7300)) == ["overdue"]


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
@pytest.mark.parametrize("listed", [0, 1, 2])
def test_a_move_is_no_finding_and_hides_no_removal(start, how, listed):
    node = start()
    for number in range(2):
        node.journal(number)
        if number < listed:
            node.ctl("seal")
    if how != "reload":
        node.stop(signal.SIGKILL if how == "kill" else signal.SIGTERM)
    old, node.maildir = node.maildir, node.maildir.rename(node.folder / "moved")
    before = files(node.maildir)
    reload(node, MOVED_RULE) if how == "reload" else start(MOVED_RULE)
    sealed(node, 3)
    node.stop()
    assert node.verify()["counts"] == {"intact": 3} and not old.exists()

    before |= {path for path in node.notes() if f"destination maildir:{old}\n" in text_of(path)}
    for path in before:
        path.unlink()
    assert verdicts(node.verify()) == ["gap"]


def text_of(path):
    return attachments(path.read_bytes())["manifest.txt"].decode()


def test_no_manifest_goes_to_the_old_place_during_a_move(start):
    node = start()
    sealed(node, 1)
    old, node.maildir = node.maildir, node.maildir.rename(node.folder / "moved")
    assert b"if it has moved" in node.ctl("seal", check=False).stderr
    reload(node, MOVED_RULE)
    node.ctl("seal")
    assert node.verify()["counts"] == {"intact": 1} and not old.exists()


def test_mail_that_comes_during_a_move_waits_for_the_new_place(start):
    node = start()
    sealed(node, 1)
    old, node.maildir = node.maildir, node.maildir.rename(node.folder / "moved")
    node.submit(2)
    wait_for(lambda: "if it has moved" in node.log(), "the record to be deferred")
    reload(node, MOVED_RULE)
    sealed(node, 3)
    assert node.verify()["counts"] == {"intact": 3} and not old.exists()


def test_a_maildir_that_stays_away_is_made_again(start, folder):
    clock, node = Clock(folder), start()
    node.env = clock.env
    sealed(start(), 1)
    shutil.rmtree(node.maildir)
    node.submit(2)
    wait_for(lambda: "if it has moved" in node.log(), "the record to be deferred")
    clock.set(1000)
    node.ctl("flush")
    node.wait_records()


def test_an_archive_that_no_rule_has_any_more_ends_where_the_auditor_says(start, later):
    node = start()
    sealed(node, 1)
    reload(node, MOVED_RULE)
    sealed(node, 2)
    assert verdicts(later(node.keys(), node.maildir)) == ["overdue"]
    together = node.verify(node.folder / "moved")
    assert together["intact"] and together["chains"][0]["closed"]
    keys = retired(node.keys(), together)
    assert later(keys, node.maildir)["counts"] == {"intact": 1}
    assert verdicts(later(keys, node.folder / "moved")) == ["overdue"]


def test_a_maildir_that_left_while_the_daemon_was_dead_gets_its_manifest(start):
    node = start()
    node.journal(1)
    node.stop(signal.SIGKILL)
    start(MOVED_RULE).ctl("seal")
    assert node.verify()["counts"] == {"intact": 1}


@pytest.mark.parametrize("meanwhile", ["nothing", "new key", "move", "two moves"])
def test_a_restored_state_goes_on_after_the_archive_and_says_so(start, folder, meanwhile):
    node, settings = start(), MAILDIR_RULE
    sealed(node, 1)
    node.journal(2)
    shutil.copytree(node.state / "seal", folder / "backup")
    sealed(node, 3)
    if meanwhile == "new key":
        node.ctl("key", "--rotate")
    if meanwhile == "two moves":
        node.maildir = node.maildir.rename(node.folder / "between")
        reload(node, MOVED_RULE.replace("/moved", "/between"))
        node.ctl("seal")
    if "move" in meanwhile:
        node.maildir, settings = node.maildir.rename(node.folder / "moved"), MOVED_RULE
        reload(node, settings)
    sealed(node, 4)
    node.journal(5)
    keys = node.keys()
    node.stop(signal.SIGKILL)
    restore(folder / "backup", node.state / "seal")

    sealed(start(settings), 6)
    report = verify(keys, node.maildir)
    assert [chain["closed"] for chain in report["chains"]].count(False) == 1
    assert report["restores"] and report["counts"]["intact"] == 5 and len(report["unlisted"]) == 1
    assert "as after a restore" in status(node)["problems"][0]
    assert b"adopts 1 record" in node.ctl("seal", "--adopt", saved(report, folder / "report")).stdout
    start(settings).ctl("seal")
    assert verify(keys, node.maildir)["counts"] == {"intact": 6, "restored": len(report["restores"])}


def test_a_restore_makes_no_fork_in_an_archive_that_cannot_be_read(start, archive, folder):
    settings = rule(archive.url, manifests="yes")
    node = start(settings)
    sealed(node, 1)
    shutil.copytree(node.state / "seal", folder / "backup")
    sealed(node, 2)
    node.stop()
    restore(folder / "backup", node.state / "seal")
    sealed(start(settings), 3)
    sealed(start(settings), 4)
    mails = [one.data for one in archive.deliveries]
    assert verify(node.keys(), store(folder / "kept", mails))["counts"] == {"intact": 4, "restored": 1}
    assert "gap" in verdicts(verify(node.keys(), store(folder / "cut", mails[2:])))


def test_the_previous_report_finds_what_a_restore_has_undone(start, folder):
    node = start()
    sealed(node, 1)
    shutil.copytree(node.state / "seal", folder / "state")
    shutil.copytree(node.maildir, folder / "archive")
    erase = ["erase", "--message-id=1@letters.example.com", "--reason=case 1", "archive"]
    node.ctl(*erase)
    sealed(node, 2)
    previous = saved(node.verify(), folder / "previous")
    node.stop()
    restore(folder / "state", node.state / "seal")
    restore(folder / "archive", node.maildir)
    sealed(start(), 3)
    node.ctl("seal")

    assert node.verify()["counts"] == {"intact": 2, "restored": 1}
    assert verdicts(node.verify("--previous", previous)) == ["reappeared", "rollback"]
    node.ctl(*erase)
    incident = saved(node.verify("--previous", previous), folder / "incident")
    assert node.verify("--previous", previous, "--accept", incident)["counts"]["known"] == 1


def test_a_record_that_is_back_after_its_erasure(start):
    node = start()
    sealed(node, 1)
    (path,) = node.maildir.glob("new/*")
    record = path.read_bytes()
    node.ctl("erase", "--until=2999", "--reason=case 1", "archive")
    path.write_bytes(record)
    (finding,) = node.verify()["findings"]
    assert finding["verdict"] == "reappeared" and "case 1" in finding["detail"]


@pytest.mark.parametrize("settings", [MAILDIR_RULE, MOVED_RULE], ids=["in place", "elsewhere"])
def test_a_restored_archive_gets_back_the_notices_of_later_erasures(start, folder, settings):
    node = start()
    sealed(node, 1, 2)
    shutil.copytree(node.maildir, folder / "backup")
    erase = ["erase", "--message-id=1@letters.example.com", "--reason=case 1", "archive"]
    node.ctl(*erase)
    node.stop()
    shutil.rmtree(node.maildir)
    node.maildir = (folder / "backup").rename(node.folder / "moved" if settings == MOVED_RULE else node.maildir)
    start(settings).ctl("seal")
    node.ctl("seal")
    assert verdicts(node.verify()) == ["reappeared"] and len(node.notes("notice")) == 1
    node.ctl(*erase)
    assert node.verify()["counts"] == {"intact": 1, "erased": 1}


def retired(keys, report):
    return keys.strip() + f" retired={report['chains'][0]['head']}\n".encode()


def test_a_retired_server_is_never_overdue_and_its_end_cannot_be_cut(start, later):
    node = start()
    sealed(node, 1)
    before = files(node.maildir)
    sealed(node, 2)
    node.stop()
    keys = retired(node.keys(), node.verify())
    assert later(keys, node.maildir)["counts"] == {"intact": 2}
    for path in files(node.maildir) - before:
        path.unlink()
    assert verdicts(later(keys, node.maildir, seconds=7300)) == ["overdue"]


def test_a_lost_state_folder_leaves_no_lasting_finding(start, folder, later):
    node = start()
    sealed(node, 1)
    node.journal(2)
    node.stop(signal.SIGKILL)
    keys = retired(node.keys(), node.verify())
    shutil.rmtree(node.state)
    sealed(start(), 3)
    keys += node.keys()
    report = verify(keys, node.maildir)
    assert verdicts(report) == ["unlisted"]
    node.ctl("seal", "--adopt", saved(report, folder / "report"))

    node.env = Clock(node.folder).env
    (node.folder / "clock").write_text(f"+{YEAR}\n")
    start().ctl("seal")
    assert later(keys, node.maildir)["counts"] == {"intact": 3}


def test_auditing_a_live_archive_finds_nothing(start):
    node = start("[evidence]\nseal_interval = 1s\n" + MAILDIR_RULE)
    sealed(node, 0)
    keys = node.keys()

    def work():
        for first in range(1, 600, 100):
            node.submit(*range(first, first + 100))
            node.ctl("seal")
            for path in files(node.maildir):
                path.rename(path.parents[1] / "cur" / f"{path.name}:2,S")
            node.ctl("erase", "--until=2999", "--reason=case 1", "archive")

    worker = threading.Thread(target=work)
    worker.start()
    findings = []
    while worker.is_alive():
        findings += verify(keys, node.maildir)["findings"]
    assert findings == [] and node.verify()["counts"]["erased"] > 500


def test_the_timer_s_audit_fails_until_its_findings_are_accepted(start):
    node = start()
    node.env = {"PATH": f"{CLI.parent}:{os.environ['PATH']}"}
    sealed(node, 1)
    before = files(node.maildir)
    sealed(node, 2)
    assert b"no new finding" in node.ctl("audit", "archive").stdout
    for path in files(node.maildir) - before:
        path.unlink()
    for _ in range(2):
        result = node.ctl("audit", "archive", check=False)
        assert result.returncode == 65 and b"1 finding, in " in result.stderr
    assert "archive has findings: 1" in status(node)["problems"][0]
    assert b'mailscribe_audit_successful{rule="archive"} 0' in node.ctl("metrics").stdout
    node.ctl("audit", "--accept", "archive")
    assert status(node)["problems"] == []

    (node.folder / "trusted-keys").write_text("rubbish\n")
    assert node.ctl("audit", "archive", check=False).returncode == 78
    assert "could not be made" in status(node)["problems"][0]


def bucket_rule(bucket, folder, name, **keys):
    (folder / "secret").write_text("secret\n")
    (folder / "secret").chmod(0o600)
    keys |= {"endpoint": f"http://{LOOPBACK}:{bucket.port}", "username": "writer", "password_file": folder / "secret"}
    return f"[journal {name}]\ndeliver = s3://journal\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def test_two_servers_with_one_bucket_name_have_a_chain_each(start, folder):
    with Bucket() as first, Bucket() as second:
        rules = [bucket_rule(first, folder, "first"), bucket_rule(second, folder, "second")]
        sealed(start("".join(rules)), 1)
        node = start("".join(reversed(rules)))
        sealed(node, 2)
    for bucket in (first, second):
        copy = store(folder / str(bucket.port), (version.body for version in bucket.versions))
        assert verify(node.keys(), copy)["counts"] == {"intact": 2}


def test_a_bucket_s_records_may_expire_at_the_end_of_retain(start, folder, later):
    with Bucket() as bucket:
        node = start(bucket_rule(bucket, folder, "bucket", retain="1mo 2d"))
        sealed(node, 1)
    copy = store(folder / "copy", (version.body for version in bucket.versions if "manifests/" in version.key))
    keys = retired(node.keys(), verify(node.keys(), copy))
    assert verdicts(later(keys, copy, seconds=29 * DAY)) == ["missing"]
    assert later(keys, copy, seconds=35 * DAY)["counts"] == {"intact": 0, "expired": 1}
    assert verdicts(later(keys, "--retain=1y", copy, seconds=35 * DAY)) == ["missing"]


def test_the_stored_outcome_of_an_audit_is_read(start):
    node = start()
    (node.state / "audit").mkdir()
    shutil.copy(SOURCE / "tests/seal/version-1.result", node.state / "audit/archive.result")
    status = json.loads(node.ctl("status", "--json", check=False).stdout)
    assert status["audits"] == [{"rule": "archive", "time": 1798761600, "status": 65, "findings": 3}]
