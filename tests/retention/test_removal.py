"""mailscribe-ctl prune and erase."""

import calendar
import os
import pwd
import shutil
import signal
import subprocess
import time
from itertools import count

import pytest
from archive import letter, rule, wait_empty
from clock import DAY, YEAR, Clock
from harness import CLI, CTL, NO_LEAK_CHECK, SOURCE, is_sanitized, run, wait_for
from milter import MAILDIR_RULE
from mta import Postfix
from node import Node, attachments, verdicts
from peer import Peer
from reference import Chain, iso
from node_fixtures import *  # noqa: F403

RETAINING = MAILDIR_RULE + "retain = 7y\n"
COMMANDS = [["prune", "--delete"], ["erase", "--until=2999", "--reason=case 1", "--override-retention"]]


def add_history(node, *envelopes, years=8):
    """Puts a record of that age into the Maildir for each envelope, with its chain."""
    signer, received = node.signer(), int(time.time()) - years * YEAR
    paths, entries = [], ""
    for number, envelope in enumerate(envelopes):
        sender = [] if "--from" in envelope else ["--from=alice@example.com"]
        record = run(CLI, "journal", *sender, *envelope.split(), f"--received={iso(received)}", input=letter()).stdout
        signed, entry = signer.sign(record, f"<{years}-{number}@example.com>", received)
        paths.append(node.maildir / f"cur/{years}-{number}:2,S")
        paths[-1].write_bytes(signed)
        entries += entry
    chain = Chain(signer, received, f"maildir:/{years}")
    (node.maildir / f".Manifests/cur/{years}").write_bytes(chain.manifest(received, entries))
    (node.maildir / f".Manifests/cur/{years}-end").write_bytes(chain.manifest(int(time.time())))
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
    return [line.split(" ")[1] for line in result.stdout.decode().splitlines()]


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


def test_prune_reads_subfolders_and_compressed_records(site, folder):
    node = site(MAILDIR_RULE + "retain = 1d\nfolders = daily\ncompress = gzip\n")
    clock = Clock(folder)
    clock.set(DAY + 60)
    node.env = clock.env
    assert len(listed(node.ctl("prune", "archive", "--delete"))) == 2
    assert not list(node.maildir.glob(".2*/new/*"))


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


@pytest.mark.parametrize("command", COMMANDS)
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
    assert result.returncode == os.EX_DATAERR and edited.exists() and stripped.exists()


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


@pytest.mark.parametrize("command", COMMANDS)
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
            # An erasure that was cut short is not done, and the audit says so until it is.
            assert set(verdicts(node.verify())) <= ({"reappeared"} if command[0] == "erase" else set())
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
    node.ctl("erase", "archive", "--text=Letter", "--reason=case 1", "--override-retention")
    assert [path.stat().st_uid for path in node.notes("notice")] == [pwd.getpwnam("nobody").pw_uid]


def moment(text):
    return calendar.timegm(time.strptime(text, "%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    "keys, received, last_kept, first_gone",
    [
        ("retain = 90d", "2031-01-10 12:00", "2031-04-10 11:55", "2031-04-10 12:05"),
        ("retain = 18 months", "2031-01-10 12:00", "2032-07-10 11:55", "2032-07-10 12:05"),
        ("retain = 1 month", "2031-01-31 12:00", "2031-02-28 23:55", "2031-03-03 12:05"),
        ("retain = 7y", "2031-03-01 12:00", "2038-03-01 11:55", "2038-03-01 12:05"),
        ("retain = 6y\nretain_from = year_end", "2031-01-10 12:00", "2037-12-31 23:55", "2038-01-02 00:05"),
    ],
)
def test_retain_follows_the_calendar(folder, keys, received, last_kept, first_gone):
    clock, node = Clock(folder), Node(folder / "node", MAILDIR_RULE + keys + "\n")
    node.env = clock.env
    clock.set(moment(received) - time.time())
    with node:
        node.journal(1)
    for day, count_due in ((last_kept, 0), (first_gone, 1)):
        clock.set(moment(day) - time.time())
        assert len(listed(node.ctl("prune", "archive"))) == count_due
        assert len(listed(node.ctl("erase", "archive", "--text=Letter", "-n", check=False))) == count_due


@pytest.mark.parametrize("sealed", ["by the wrong clock", "by the right clock", "never"])
def test_a_date_that_the_chain_contradicts_is_not_believed(folder, sealed):
    clock, node = Clock(folder), Node(folder / "node", RETAINING)
    node.env = clock.env
    with node:
        node.journal(1)
        node.ctl("seal")
        wait_for(node.notes, "a manifest")
        clock.set(-10 * YEAR)
        node.journal(2)
        if sealed == "by the wrong clock":
            node.ctl("seal")
        clock.set(0)
        node.stop(signal.SIGKILL if sealed == "never" else signal.SIGTERM)

    assert b"1 kept since the manifests" in node.ctl("prune", "archive", "--delete").stderr
    assert node.ctl("erase", "archive", "--text=Letter", "--reason=x", check=False).returncode == os.EX_NOPERM
    clock.set(-2 * YEAR)
    node.ctl("prune", "archive", "--delete")
    assert len(node.records()) == 2
    clock.set(7 * YEAR + 5 * DAY)
    assert len(listed(node.ctl("prune", "archive", "--delete"))) == 2


def test_a_clock_that_was_ahead_once_does_not_keep_later_mail_for_ever(folder):
    clock, node = Clock(folder), Node(folder / "node", MAILDIR_RULE + "retain = 1y\n")
    node.env = clock.env
    with node:
        for number, offset in enumerate((0, 10 * YEAR, 0, 0, 0, 0)):
            clock.set(offset)
            node.journal(number)
            node.ctl("seal")
    clock.set(2 * YEAR)
    assert len(listed(node.ctl("prune", "archive", "--delete"))) == 5


@pytest.mark.parametrize("command", [["prune", "--delete"], ["erase", "--until=2999", "--reason=case 1"]])
@pytest.mark.parametrize("cure", ["a week", "--trust-clock"])
def test_a_clock_that_has_leapt_ahead_removes_nothing(folder, command, cure):
    clock, node = Clock(folder), Node(folder / "node", RETAINING)
    node.env = clock.env
    with node:
        node.journal(1)
        for _ in range(24):
            node.ctl("seal")
        # The daemon's own manifests at the new time do not make that right.
        for days in (0, 0, 3):
            clock.set(10 * YEAR + days * DAY)
            result = node.ctl(*command, "archive", check=False)
            assert result.returncode == os.EX_TEMPFAIL and b"--trust-clock" in result.stderr
            node.ctl("seal")
        assert node.records() and not node.notes("notice")
        if cure == "a week":
            clock.set(10 * YEAR + 8 * DAY)
        node.ctl(*command, "archive", *[cure] * cure.startswith("--"))
        assert not node.records()


@pytest.mark.parametrize("name", ["INT", "TERM", "HUP"])
def test_an_interrupted_erasure_removes_what_its_notice_names(site, folder, name):
    node = site()
    tracer = ["strace", "-o", folder / "trace", "-e", f"inject=fdatasync:signal={name}:when=1"]
    # A suite that runs in the background or under nohup ignores some of these, and so would its programs.
    result = run("env", "--default-signal", *tracer, CTL, "-c", node.config, *COMMANDS[1], "archive", check=False, env=NO_LEAK_CHECK)
    assert result.returncode == -signal.Signals[f"SIG{name}"] and result.stdout.count(b"\n") == 2
    assert node.verify()["counts"] == {"intact": 0, "erased": 2}


def test_erase_spares_what_is_retained_and_shows_who_else_is_concerned(site):
    node = site()
    crowd = " ".join(f"--rcpt=p{number}@example.com" for number in range(148))
    (old,) = add_history(node, "--rcpt=bob@example.com --rcpt=Bob+x@example.com " + crowd)
    erase = ["erase", "archive", "--person=bob@example.com"]

    preview = node.ctl(*erase, "--dry-run", check=False)
    assert preview.stdout.decode().endswith(f" {old} from alice@example.com, 149 other parties: Letter one\n")
    assert b"from alice@example.com, 1 other party: Letter 2" in preview.stderr
    for result in (preview, node.ctl(*erase, "--reason=case 1", check=False)):
        assert result.returncode == os.EX_NOPERM and b"; 2 kept within retain" in result.stderr
    assert not old.exists() and len(node.records()) == 2

    node.ctl(*erase, "--reason=case 2", "--override-retention")
    details = [erasure["detail"] for erasure in node.verify()["erasures"]]
    assert sum(detail.endswith("case 2 (retention overridden)") for detail in details) == 2


@pytest.mark.root
@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_goes_while_a_hold_is_in_doubt(site, folder, command):
    node = site()
    (old,) = add_history(node, "--rcpt=bob@example.com")
    postfix = Postfix(folder / "mta", None, 1)
    node.env = postfix.environment() | {"MAIL_CONFIG": str(postfix.conf)}
    for name, text in {
        "empty": "",
        "comments": "# to be filled in\n",
        "semicolon": "ann@example.com\n; cfo@example.com\n",
        "cases": "case17 cfo@example.com\n",
    }.items():
        (folder / name).write_text(text)
    for hold in (
        "",
        "ann@example.com ; cfo@example.com",
        f"ann@example.com, {folder}/empty",
        f"{folder}/comments",
        f"{folder}/semicolon",
        f"texthash:{folder}/cases(case71)",
        f"texthash:{folder}/empty",
        f"texthash:{folder}/absent",
        "members:nobody@example.com",
    ):
        doubtful = rule("maildir:{folder}/journal", "other", retain="1y") + f"legal_hold = {hold}\n"
        for settings in (RETAINING + f"legal_hold = {hold}\n", RETAINING + doubtful):
            node.configure(settings)
            result = node.ctl(*command, "archive", check=False)
            assert result.returncode == (os.EX_TEMPFAIL if "absent" in hold else os.EX_CONFIG), hold
            assert b"nothing is removed: legal_hold of" in result.stderr and old.exists(), hold
    node.configure(RETAINING + f"legal_hold = texthash:{folder}/cases(case17)\n")
    node.ctl(*command, "archive")
    assert not old.exists()


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("call", ["getdents64", "fdatasync"], ids=["reading", "giving notice"])
@pytest.mark.parametrize("place", ["file", "configuration"])
def test_a_hold_that_is_placed_meanwhile_is_honoured(site, folder, command, call, place):
    hold, trace = folder / "hold", folder / "trace"
    hold.write_text("ann@example.com\n")
    node = site(RETAINING + (f"legal_hold = {hold}\n" if place == "file" else ""))
    free, held = add_history(node, "--rcpt=bob@example.com", "--rcpt=cfo@example.com")
    tracer = ["strace", "-D", "-o", trace, "-e", f"inject={call}:signal=STOP:when=1"]
    with subprocess.Popen([*tracer, CTL, "-c", node.config, *command, "archive"], env=os.environ | NO_LEAK_CHECK) as ctl:
        try:
            wait_for(lambda: trace.exists() and "stopped by" in trace.read_text(), "the command to stop")
            hold.write_text("ann@example.com\ncfo@example.com\n")
            node.configure(RETAINING + f"legal_hold = {hold}\n")
        finally:
            ctl.send_signal(signal.SIGCONT)
    assert held.exists() and not free.exists()


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("way", ["linked folder", "linked cur", "linked file", "nested"])
def test_the_maildir_is_never_left(site, folder, command, way):
    node = site()
    own, foreign = add_history(node, "--rcpt=bob@example.com", "--rcpt=cfo@example.com")
    other = node.maildir / ".Legal" if way == "nested" else folder / "legal"
    (other / "cur").mkdir(parents=True)
    foreign = foreign.rename(other / "cur/record")
    if way == "nested":
        node.configure(RETAINING + rule(f"maildir:{other}", "legal", retain="1y"))
    elif way == "linked folder":
        (node.maildir / ".Legal").symlink_to(other)
    elif way == "linked cur":
        (node.maildir / ".Legal").mkdir()
        (node.maildir / ".Legal/cur").symlink_to(other / "cur")
    else:
        (node.maildir / "cur/link").symlink_to(foreign)

    result = node.ctl(*command, "archive", check=False)
    assert result.returncode == (os.EX_NOPERM if command[0] == "erase" else 0) and b" stays: " in result.stderr
    assert foreign.exists() and not own.exists() and node.verify()["intact"]


@pytest.mark.root
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("shortage", ["blocks", "inodes", "btrfs"])
def test_a_full_disk_is_freed(site, folder, command, shortage):
    mount = "mount -t tmpfs -o size=4m,nr_inodes=300 archive"
    if shortage == "btrfs":
        mount = f"truncate -s 200M {folder}/image && mkfs.btrfs -qf {folder}/image && mount -o loop {folder}/image"
    if run("unshare", "-m", "sh", "-c", f"{mount} {folder}", check=False).returncode != 0:
        pytest.skip("no such file system can be mounted here")
    node = site()
    old = add_history(node, *["--rcpt=bob@example.com"] * 120)
    assert all(path.stat().st_size > 2048 for path in old), "Btrfs would keep them among its metadata"
    before, after = node.maildir.rename(folder / "before"), folder / "after"
    node.maildir.mkdir()
    fill = "for n in 1 2 3 4; do sync -f $disk; cat /dev/zero >$disk/tmp/$n; done"
    fill += "; n=5; while head -c 4096 /dev/zero >$disk/tmp/$n; do n=$((n + 1)); done; false"
    if shortage == "inodes":
        fill = "seq 300 | (cd $disk/tmp && xargs touch)"
    script = f"""disk={node.maildir}
        {mount} $disk && cp -a {before}/. $disk || exit
        {fill} && exit 1
        "$@" && cp -a $disk {after} && rm {after}/tmp/*"""
    run("unshare", "-m", "sh", "-c", script, "sh", CTL, "-c", node.config, *command, "archive", env=NO_LEAK_CHECK)
    after.replace(node.maildir)
    assert not any(path.exists() for path in old) and node.verify()["intact"]


def test_mail_is_parsed_in_a_sandbox_and_a_crash_costs_one_record(site, folder):
    node = site(MAILDIR_RULE)
    envelope = ["--from=alice@example.com", "--rcpt=bob@example.com", "--format=rfc822"]
    large = letter(3, b"x" * 70 + b"\r\n" + (b"y" * 998 + b"\r\n") * 70000)
    (node.maildir / "new/0").write_bytes(run(CLI, "journal", *envelope, input=large).stdout)
    node.configure(MAILDIR_RULE + "[workers]\nmemory = 64M\n")
    tracer = ["strace", "-f", "-o", folder / "trace", "-e", "trace=execve,prctl"]
    erase = ["erase", "archive", "--text=Letter", "--reason=case 1"]
    result = run(*tracer, CTL, "-c", node.config, *erase, check=False, env=NO_LEAK_CHECK)

    assert "PR_SET_SECCOMP" in (folder / "trace").read_text()
    if not is_sanitized():  # where a worker's memory has no limit
        assert result.returncode == os.EX_DATAERR and b"new/0 stays: the worker" in result.stderr
        assert list(node.maildir.glob("new/*")) == [node.maildir / "new/0"]


@pytest.mark.parametrize("entry, login, recipient", [("ann", b"ann", b"<bob@example.com>"), ("ann@example.com", b"", b"<staff@example.com>")])
def test_a_hold_covers_what_the_same_entry_journals(start, folder, entry, login, recipient):
    (folder / "aliases").write_text("staff: ann, bob\nann: home@example.net\n")
    node = start(RETAINING + f"people = {entry}\nlegal_hold = {entry}\n[expansion]\naliases = {folder}/aliases\n")
    with Peer(node.folder / "milter.sock") as peer:
        peer.begin(b"<noreply@example.com>", login)
        assert peer.complete(letter(), recipient) == b"c"
    wait_empty(node)
    result = node.ctl(*COMMANDS[1], "archive", check=False)
    assert b"1 kept under legal hold" in result.stderr and len(node.records()) == 1


def test_erase_removes_kept_originals_unless_they_are_held(site):
    node = site(MAILDIR_RULE + "legal_hold = x@example.net\n")
    original = node.state / "originals" / ("1" * 32)
    original.parent.mkdir(exist_ok=True)
    shutil.copy(SOURCE / "tests/daemon/version-1.original", original)
    erase = ["erase", "archive", "--person=x@example.net", "--reason=case 1"]
    node.ctl(*erase)
    node.configure(MAILDIR_RULE)
    node.ctl(*erase, "--text=After")
    assert b"and 1 kept original" in node.ctl(*erase, "--dry-run").stderr and original.exists()
    node.ctl(*erase, "--text=Before")
    assert not original.exists()


def test_doctor_counts_what_a_hold_covers(site):
    node = site(RETAINING + "legal_hold = cfo@example.com, cfo@exmaple.com, court.example.org, ann.lee\n")
    add_history(node, "--rcpt=cfo@example.com", "--rcpt=judge@court.example.org", "--rcpt=dan@example.com")
    lines = [line for line in node.ctl("doctor", check=False).stdout.decode().splitlines() if "legal_hold" in line]
    said = "\n".join(lines)
    assert "2 of 5 records" in said and "cfo@exmaple.com" in said and said.count("ann.lee") == 1
    assert "cfo@example.com" not in said and "court" not in said
