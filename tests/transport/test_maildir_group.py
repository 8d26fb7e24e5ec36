"""`group` lets a reviewer or Dovecot read a Maildir, and nothing else of the daemon's."""

import grp
import os
import shutil

import pytest
from dovecot import Dovecot
from harness import CLI, CTL, run, wait_for
from peer import Peer
from rig import Daemon, plain

pytestmark = pytest.mark.root

GROUP = grp.getgrnam("mail")
REVIEWER = ["setpriv", "--reuid=4242", "--regid=4242", f"--groups={GROUP.gr_gid}"]
STRANGER = ["setpriv", "--reuid=4243", "--regid=4243", "--clear-groups"]


def rule(place, extra=""):
    return f"[journal archive]\ndeliver = maildir:{place}\nfolders = monthly\n{extra}"


def submit(daemon, place, count):
    with Peer(daemon.folder / "milter.sock") as peer:
        assert peer.submit(plain(f"mail-{count}")) == b"c"
    wait_for(lambda: len(list(place.glob(".2*/new/*"))) == count, "the record")


def readable(who, top):
    """The files under `top` that `who` can open by name."""
    files = [path for path in top.rglob("*") if path.is_file()]
    return {path for path in files if run(*who, "head", "-c1", path, check=False).returncode == 0}


@pytest.mark.parametrize("place", ["state/journal", "state/archives/one", "not/yet/made"])
def test_the_group_reads_old_and_new_records_and_no_key(folder, place):
    maildir = folder / place
    tool = shutil.copy(CLI, folder)
    with Daemon(folder, rule(maildir)) as daemon:
        submit(daemon, maildir, 1)
        assert readable(REVIEWER, maildir) == set()

        daemon.configure(rule(maildir, "group = mail"))
        daemon.ctl("reload")
        wait_for(lambda: maildir.stat().st_gid == GROUP.gr_gid, "the old record to be shared")
        submit(daemon, maildir, 2)
        daemon.ctl("seal")
        (folder / "keys").write_bytes(daemon.ctl("key").stdout)

        assert len(run(*REVIEWER, tool, "search", maildir).stdout.splitlines()) == 2
        run(*REVIEWER, tool, "verify", "--keys", folder / "keys", maildir)
        assert {path for path in readable(REVIEWER, daemon.state) if maildir not in path.parents} == set()
        assert readable(STRANGER, daemon.state) == readable(STRANGER, maildir) == set()
        assert run(*REVIEWER, shutil.copy(CTL, folder), "-c", daemon.config, "seal", check=False).returncode == 77
        assert run(*REVIEWER, "rm", "-f", *maildir.glob(".2*/new/*"), check=False).returncode != 0


def test_dovecot_reads_it_under_an_account_of_its_own(folder):
    maildir = folder / "state/journal"
    with Daemon(folder, f"[journal archive]\ndeliver = maildir:{maildir}\ngroup = mail") as daemon:
        with Peer(folder / "milter.sock") as peer:
            assert peer.submit(plain("for-review")) == b"c"
        wait_for(lambda: list(maildir.glob("new/*")), "the record")
    (folder / "dovecot").mkdir()
    own = folder / "dovecot/mail"
    dovecot = Dovecot(folder / "dovecot", "reviewer@example.com")
    if dovecot.is_2_3:
        place, settings = f"{maildir}:INDEX={own}:CONTROL={own}", []
    else:
        place, settings = maildir, ["-o", f"mail_index_path={own}", "-o", f"mail_control_path={own}"]
    with dovecot:
        found = dovecot.doveadm(place, *settings, "-o", "mail_access_groups=mail", "fetch", "-u", dovecot.address, "text", "all")
    assert b"for-review" in found


def test_an_account_outside_the_group_keeps_the_records_and_says_so(folder):
    os.chown(folder, 65534, 65534)
    with Daemon(folder, "user = nobody\n" + rule(folder / "journal", "group = mail")) as daemon:
        with Peer(folder / "milter.sock") as peer:
            assert peer.submit(plain("waits")) == b"c"
        wait_for(lambda: b"must be a member" in daemon.ctl("status", check=False).stdout, "the problem")
        assert daemon.status()["spool"]["waiting"] == 1
