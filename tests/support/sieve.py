"""A real Postfix that hands example.com's mail to a real Dovecot, whose Sieve scripts redirect it."""

import contextlib
import grp
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from dovecot import NOBODY, Dovecot, prefix
from harness import LOOPBACK, run, wait_for
from mta import POSTDROP_GROUP, Postfix
from rig import Daemon
from sink import Sink
from unpack import library_path, unpack

# Dovecot's two ways to hand a redirected mail to the MTA.
WAYS = ("sendmail", "submission_host")
USERS = ("alice", "bob", "carol", "dave")

POSTFIX = """
myorigin = example.com
virtual_mailbox_domains = example.com
virtual_transport = lmtp:inet:{host}:{port}
command_directory = {programs}/usr/sbin
"""
SIEVE = """
protocol lmtp {
  mail_plugins = sieve
}
"""
SCRIPT_2_3 = "plugin {\n  sieve = file:~/.dovecot.sieve\n}\n"
SCRIPT_2_4 = "sieve_script personal {\n  path = ~/.dovecot.sieve\n}\n"


@dataclass
class SieveSite:
    """Each of USERS has a mailbox at example.com. Mail for other domains goes to the sink."""

    postfix: Postfix
    dovecot: Dovecot
    milter: Daemon
    sink: Sink

    def script(self, user: str, text: str) -> None:
        home = self.dovecot.folder / "home" / user
        (home / ".dovecot.svbin").unlink(missing_ok=True)
        (home / ".dovecot.sieve").write_text(text)

    def redirect(self, user: str, *addresses: str) -> None:
        """The user keeps a copy. With no address, that is all."""
        self.script(user, "".join(f'redirect "{to}";\n' for to in addresses) + "keep;\n")

    def inbox(self, user: str, holding: bytes) -> bytes:
        """Waits for the user's mail that contains `holding`, which is stored with LF line ends."""

        def find() -> bytes | None:
            mails = (path.read_bytes() for path in self.dovecot.folder.glob(f"mail/{user}/new/*"))
            return next((mail for mail in mails if holding in mail), None)

        return wait_for(find, f"mail for {user}")


def _add_users(dovecot: Dovecot) -> None:
    """They are in postdrop's group, since the unpacked postdrop is not set-gid."""
    group = grp.getgrnam(POSTDROP_GROUP).gr_gid
    lines = []
    for user in USERS:
        home = dovecot.folder / "home" / user
        home.mkdir(parents=True)
        os.chown(home, NOBODY, group)
        lines.append(f"{user}@example.com:*:{NOBODY}:{group}::{home}\n")
    (dovecot.folder / "users").write_text("".join(lines))


def _way_out(way: str, postfix: Postfix, programs: Path) -> str:
    if way == "submission_host":
        return f"submission_host = {LOOPBACK}:{postfix.port}\n"
    sendmail = postfix.folder / "sendmail"
    sendmail.write_text(
        f"#!/bin/sh\nexport MAIL_CONFIG={postfix.conf} LD_LIBRARY_PATH={library_path(programs)}\n"
        f'exec {programs}/usr/sbin/sendmail "$@"\n'
    )
    sendmail.chmod(0o755)
    return f"sendmail_path = {sendmail}\n"


@contextlib.contextmanager
def running_sieve_site(
    folder: Path, way: str, settings: str = "", main: str = ""
) -> Iterator[SieveSite]:
    """`way` is one of WAYS. `settings` are the milter's, beside "postfix"; `main` is Postfix's."""
    if run(*prefix(), "true", check=False).returncode != 0:
        pytest.skip("no overlay can be mounted here")
    (folder / "dovecot").mkdir(mode=0o755)
    dovecot = Dovecot(folder / "dovecot", "bob@example.com")
    _add_users(dovecot)
    # The users cannot enter root's home, which may hold the unpacked tree.
    programs = shutil.copytree(unpack("postfix"), folder / "programs", symlinks=True)
    programs.chmod(0o755)
    with Sink() as sink:
        milter = Daemon(folder / "milter", f"[expansion]\npostfix = {folder}/postfix/conf\n{settings}")
        postfix = Postfix(
            folder / "postfix",
            milter.socket,
            sink.port,
            POSTFIX.format(host=LOOPBACK, port=dovecot.port, programs=programs) + main,
            "lmtp unix - - n - - lmtp\n",
        )
        milter.env = postfix.environment()
        with open(dovecot.config, "a") as config:
            config.write(SIEVE + (SCRIPT_2_3 if dovecot.is_2_3 else SCRIPT_2_4))
            config.write(_way_out(way, postfix, programs))
        with milter, postfix, dovecot:
            yield SieveSite(postfix, dovecot, milter, sink)
