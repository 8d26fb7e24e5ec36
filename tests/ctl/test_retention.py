"""mailscribe-ctl prune and erase."""

import os
import pwd
import shutil
import signal
import time
from itertools import count

import pytest
from archive import letter, rule
from harness import CLI, CTL, NO_LEAK_CHECK, run
from milter import MAILDIR_RULE
from node import attachments, verdicts
from reference import Chain, iso
from node_fixtures import *  # noqa: F403

YEAR = 365 * 86400
RETAINING = MAILDIR_RULE + "retain = 7y\n"


def add_history(node, *envelopes, years=8):
    """Puts a record of that age into the Maildir for each envelope, with a closed chain."""
    signer, received = node.signer(), int(time.time()) - years * YEAR
    paths, entries = [], ""
    for number, envelope in enumerate(envelopes):
        sender = [] if "--from" in envelope else ["--from=alice@example.com"]
        record = run(CLI, "journal", *sender, *envelope.split(), f"--received={iso(received)}", input=letter()).stdout
        signed, entry = signer.sign(record, f"<{years}-{number}@example.com>", received)
        paths.append(node.maildir / f"cur/{years}-{number}:2,S")
        paths[-1].write_bytes(signed)
        entries += entry
    manifest = Chain(signer, received, f"maildir:/{years}").manifest(received, entries, closing=True)
    (node.maildir / f".Manifests/cur/{years}").write_bytes(manifest)
    return paths


@pytest.fixture
def site(start):
    """site(settings) is a stopped daemon, with two of today's records in a sealed Maildir."""

    def made(settings=RETAINING):
        node = start(settings)
        node.journal(1, 2)
        node.stop()
        return node

    return made


def listed(result):
    return [line.split(" ", 1)[1] for line in result.stdout.decode().splitlines()]


def test_prune_removes_only_with_delete_and_only_what_is_past_retain(site):
    node = site()
    old = add_history(node, "--rcpt=bob@example.com", "--rcpt=carol@example.com")
    (young,) = add_history(node, "--rcpt=bob@example.com", years=6)

    assert listed(node.ctl("prune", "archive")) == list(map(str, old))
    assert node.verify()["counts"] == {"intact": 5} and node.notes("notice") == []
    assert listed(node.ctl("prune", "archive", "--delete")) == list(map(str, old))
    report = node.verify()
    assert report["intact"] and report["counts"] == {"intact": 3, "expired": 2}
    assert listed(node.ctl("prune", "--delete", "ARCHIVE")) == [] and len(node.notes("notice")) == 1

    longer = f"--expired-before={iso(time.time() - 10 * YEAR)}"
    assert verdicts(node.verify(longer)) == ["missing", "missing"]
    young.unlink()
    assert verdicts(node.verify()) == ["missing"]


def test_prune_reads_subfolders_and_compressed_records(site):
    node = site(MAILDIR_RULE + "retain = 1s\nfolders = daily\ncompress = gzip\n")
    time.sleep(2)
    assert len(listed(node.ctl("prune", "archive", "--delete"))) == 2
    assert node.verify()["counts"] == {"intact": 0, "expired": 2}


def test_records_from_before_signing_are_pruned_but_other_mail_is_not(site):
    node = site()
    envelope = ["--from=alice@example.com", "--rcpt=bob@example.com", "--received=2001-01-01T00:00:00Z"]
    (node.maildir / "cur/record").write_bytes(run(CLI, "journal", *envelope, input=letter()).stdout)
    (node.maildir / "cur/mail").write_bytes(letter().replace(b"2024", b"2001"))
    assert listed(node.ctl("prune", "archive", "--delete")) == [f"{node.maildir}/cur/record"]


HELD = [
    "--from=CFO@example.com --rcpt=bob@example.com",
    "--rcpt=bob@example.com --rcpt=cfo+private@Example.COM",
    "--rcpt=cfo@example.com --expanded=staff@example.com",
    "--rcpt=home@example.net --forwarded=cfo@example.com",
    "--rcpt=bob@example.com --login=cfo@example.com",
    "--rcpt=anyone@court.example.org",
]


@pytest.mark.parametrize("command", [["prune", "--delete"], ["erase", "--until=2999", "--reason=case 1"]])
def test_legal_hold(site, folder, command):
    (folder / "hold").write_text("cfo@example.com\r\n", encoding="utf-16")
    node = site(RETAINING + f"legal_hold = {folder}/hold, court.example.org\n")
    free, *held = add_history(node, "--rcpt=cfo2@example.com", *HELD)
    result = node.ctl(*command, "archive", check=False)

    assert result.returncode == (os.EX_NOPERM if command[0] == "erase" else 0)
    assert not free.exists() and all(path.exists() for path in held)
    assert b"; %d kept under legal hold" % len(HELD) in result.stderr and node.verify()["intact"]

    (folder / "hold").unlink()
    assert node.ctl(*command, "archive", check=False).returncode == os.EX_CONFIG
    node.configure(RETAINING + "legal_hold = fail:table\n")
    assert node.ctl(*command, "archive", check=False).returncode == os.EX_TEMPFAIL
    assert all(path.exists() for path in held)


@pytest.mark.parametrize(
    "keys, goes",
    [({"retain": "1y"}, True), ({"retain": "10y"}, False), ({}, False), ({"retain": "1y", "legal_hold": "bob@example.com"}, False)],
)
def test_every_rule_that_shares_the_maildir_counts(site, folder, keys, goes):
    node = site()
    (old,) = add_history(node, "--rcpt=bob@example.com")
    (folder / "link").symlink_to(node.maildir)
    node.configure(RETAINING + rule(f"maildir:{folder}/link", "other", **keys))
    node.ctl("prune", "archive", "--delete")
    assert old.exists() != goes


def test_a_backdated_record_is_not_pruned_away(site):
    node = site()
    edited, stripped = sorted(node.maildir.glob("new/*"))
    year = time.strftime("%Y", time.gmtime()).encode()
    for path in (edited, stripped):
        data = path.read_bytes().replace(year + b"-", b"2001-").replace(b" %s " % year, b" 2001 ")
        path.write_bytes(data.replace(b"DKIM-Signature", b"X-Gone") if path == stripped else data)

    result = node.ctl("prune", "archive", "--delete", check=False)
    assert result.returncode == os.EX_DATAERR and edited.exists()
    assert verdicts(node.verify()) == ["altered", "missing"]


def test_erase_removes_what_search_finds_and_says_why(start, mailscribe):
    node = start()
    node.journal(1, letter(2, b"A secret.\r\n"))
    node.ctl("seal")
    node.journal(letter(3, b"The SECRET.\r\n"))
    filters = ["--person", "bob@example.com", "--text=secret"]
    found = mailscribe("search", *filters, node.maildir).stdout.decode()

    paths = listed(node.ctl("erase", "archive", *filters, "--dry-run"))
    assert len(paths) == 2 and all(path in found for path in paths) and len(node.records()) == 3
    assert listed(node.ctl("erase", "archive", *filters, "--reason", "Löschung\n17")) == paths
    # The last record was erased before any manifest listed it.
    for _ in range(2):
        report = node.verify()
        assert report["intact"] and report["counts"] == {"intact": 1, "erased": 2}
        node.ctl("seal")
    assert all("Löschung 17" in erasure["detail"] for erasure in report["erasures"])

    (notice,) = node.notes("notice")
    assert b"bob" not in attachments(notice.read_bytes())["notice.txt"]
    notice.write_bytes(attachments(notice.read_bytes())["notice.txt"].replace(b" 17\n", b" 18\n"))
    assert verdicts(node.verify()) == ["altered", "missing", "missing"]


def test_mistakes_remove_nothing(site):
    node = site(MAILDIR_RULE)
    node.configure(MAILDIR_RULE + rule("smtp://127.0.0.1:1", "remote") + rule("maildir:{folder}/gone", "gone", retain="1y"))
    for arguments, status, words in (
        ("erase archive --reason=x", 64, "needs a filter"),
        ("erase archive --person=bob@example.com", 64, "needs a --reason"),
        ("erase archive --person= --reason=x", 64, "mailscribe-ctl: "),
        ("erase archive --until=soon --reason=x", 64, "soon"),
        ("erase archive --text Letter 1 --reason=x", 64, 'unexpected argument "1"'),
        ("erase archive --until=2999 --reason", 64, "needs a value"),
        ("erase --until=2999 --reason=x", 64, "usage"),
        ("erase remote --until=2999 --reason=x", 78, "only from a Maildir"),
        ("prune --delete archive", 78, "never expire"),
        ("prune --delete archiv", 64, "no [journal archiv]"),
        ("prune --delete gone", 66, "cannot open"),
        ("prune --delete", 64, "usage"),
    ):
        result = node.ctl(*arguments.split(), check=False)
        assert (result.returncode, words in result.stderr.decode()) == (status, True), result
    assert len(node.records()) == 2


@pytest.mark.parametrize("command", [["prune", "--delete"], ["erase", "--until=2999", "--reason=case 1"]])
def test_a_crash_at_any_step_leaves_an_archive_that_verifies(site, folder, command):
    node = site()
    old = add_history(node, *["--rcpt=bob@example.com"] * 2)
    shutil.copytree(node.maildir, folder / "before")
    crashes = 0

    for calls in ("fdatasync", "?rename,?renameat,?renameat2", "fsync", "?unlink,unlinkat"):
        for number in count(1):
            shutil.rmtree(node.maildir)
            shutil.copytree(folder / "before", node.maildir)
            tracer = ["strace", "-o", folder / "trace", "-e", f"inject={calls}:signal=KILL:when={number}"]
            result = run(*tracer, CTL, "-c", node.config, *command, "archive", check=False, env=NO_LEAK_CHECK)
            assert node.verify()["intact"]
            if result.returncode == 0:
                break
            assert result.returncode == -signal.SIGKILL
            crashes += 1
            node.ctl(*command, "archive")
            assert node.verify()["intact"] and not any(path.exists() for path in old)
    assert crashes >= 6


def test_nothing_goes_without_its_notice(site):
    node = site()
    (old,) = add_history(node, "--rcpt=bob@example.com")
    (node.maildir / ".Manifests/tmp").rmdir()
    (node.maildir / ".Manifests/tmp").touch()
    result = node.ctl("prune", "archive", "--delete", check=False)
    assert result.returncode == os.EX_IOERR and b"notice cannot be stored" in result.stderr and old.exists()


@pytest.mark.root
def test_root_leaves_a_notice_that_belongs_to_the_daemon(site):
    node = site()
    run("chown", "-R", "nobody", node.folder)
    node.ctl("erase", "archive", "--text=Letter", "--reason=case 1")
    assert [path.stat().st_uid for path in node.notes("notice")] == [pwd.getpwnam("nobody").pw_uid]
