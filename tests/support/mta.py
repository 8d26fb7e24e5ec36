"""Private instances of Postfix and Sendmail on loopback, which relay only to a sink. Need root."""

import os
import re
import shutil
import signal
import smtplib
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from harness import LOOPBACK, PATIENCE, free_port, listens, run, wait_for
from unpack import library_path, unpack

# Accounts that every Debian system has, so that none need be made.
POSTFIX_USER = "daemon"
POSTFIX_GROUP = "daemon"
POSTDROP_GROUP = "bin"

POSTFIX_SERVICES = """\
{address} inet n - {chroot} - - smtpd
pickup   unix       n - n 60    1 pickup
cleanup  unix       n - {chroot} - 0 cleanup
qmgr     unix       n - n 300   1 qmgr
rewrite  unix       - - n -     - trivial-rewrite
bounce   unix       - - n -     0 bounce
defer    unix       - - n -     0 bounce
trace    unix       - - n -     0 bounce
flush    unix       n - n 1000? 0 flush
proxymap unix       - - n -     - proxymap
smtp     unix       - - n -     - smtp
relay    unix       - - n -     - smtp
showq    unix       n - n -     - showq
error    unix       - - n -     - error
retry    unix       - - n -     - error
discard  unix       - - n -     - discard
local    unix       - n n -     - local
anvil    unix       - - n -     1 anvil
scache   unix       - - n -     1 scache
postlog  unix-dgram n - n -     1 postlogd
"""

SENDMAIL_SETTINGS = """\
include(`{root}/usr/share/sendmail/cf/m4/cf.m4')dnl
OSTYPE(`linux')dnl
define(`confDOMAIN_NAME', `mta.example.com')dnl
define(`QUEUE_DIR', `{folder}/queue')dnl
define(`confPID_FILE', `{folder}/sendmail.pid')dnl
define(`confSERVICE_SWITCH_FILE', `{folder}/service.switch')dnl
define(`STATUS_FILE', `{folder}/statistics')dnl
define(`ALIAS_FILE', `')dnl
define(`confFORWARD_PATH', `{folder}/forward.$u')dnl
define(`confDONT_PROBE_INTERFACES', `True')dnl
define(`confDONT_BLAME_SENDMAIL', `AssumeSafeChown,TrustStickyBit')dnl
define(`confTO_IDENT', `0')dnl
define(`confQUEUE_LA', `1000')dnl
define(`confREFUSE_LA', `1000')dnl
define(`SMART_HOST', `relay:[127.0.0.1]')dnl
define(`RELAY_MAILER_ARGS', `TCP $h {sink_port}')dnl
define(`LOCAL_RELAY', `relay:[127.0.0.1]')dnl
FEATURE(`nocanonify')dnl
FEATURE(`accept_unresolvable_domains')dnl
FEATURE(`no_default_msa')dnl
DAEMON_OPTIONS(`Family=inet, Addr=127.0.0.1, Port={port}, Name=MTA')dnl
{extra}
MAILER(`smtp')dnl
"""

Self = TypeVar("Self", bound="Mta")


class Mta:
    """`milter` is a socket in libmilter's spelling, or None."""

    def __init__(self, folder: Path, root: Path) -> None:
        folder.mkdir(mode=0o755, exist_ok=True)
        self.folder = folder
        self.root = root
        self.port = free_port()
        self.env = {"LD_LIBRARY_PATH": library_path(root)}
        self.process: subprocess.Popen[bytes] | None = None

    def command(self) -> list[str]:
        raise NotImplementedError

    def start(self: Self) -> Self:
        with open(self.folder / "log", "ab") as log:
            self.process = process = subprocess.Popen(
                self.command(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.env,
                start_new_session=True,
                umask=0o022,
            )
        wait_for(lambda: process.poll() is not None or listens(self.port), "the MTA to listen")
        if process.poll() is not None:
            raise RuntimeError(f"the MTA exited with {process.returncode}:\n{self.log()}")
        return self

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(PATIENCE)

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def connect(self) -> smtplib.SMTP:
        return smtplib.SMTP(LOOPBACK, self.port, "client.example.com", timeout=PATIENCE)

    def send(
        self,
        mail: bytes,
        sender: str = "alice@example.com",
        recipients: Sequence[str] = ("bob@example.com",),
    ) -> None:
        """Raises smtplib's errors unless the MTA accepts the mail."""
        with self.connect() as client:
            client.sendmail(sender, list(recipients), re.sub(rb"\r?\n", b"\r\n", mail))

    def __enter__(self: Self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()


class Postfix(Mta):
    """`main` and `master` are appended to main.cf and master.cf. `drivers` are such as "ldap"."""

    def __init__(
        self,
        folder: Path,
        milter: str | None,
        sink_port: int,
        main: str = "",
        master: str = "",
        chroot: bool = False,
        drivers: Sequence[str] = (),
    ) -> None:
        root = unpack("postfix", *(f"postfix-{name}" for name in drivers))
        # Postfix loads a driver after it has left root, whose home may hold the unpacked tree.
        super().__init__(folder, shutil.copytree(root, folder / "root", True) if drivers else root)
        self.root.chmod(0o755)
        self.conf = folder / "conf"
        self.queue = folder / "queue"
        self.env["MAIL_CONFIG"] = str(self.conf)
        self._make_folders()
        (self.conf / "dynamicmaps.cf").write_text(
            "".join(f"{name} postfix-{name}.so dict_{name}_open\n" for name in drivers)
        )
        replaced = re.findall(r"^(\w+)\s*=", main, re.MULTILINE)
        settings = self._settings(milter, sink_port)
        lines = [f"{key} = {value}\n" for key, value in settings.items() if key not in replaced]
        services = POSTFIX_SERVICES.format(
            address=f"{LOOPBACK}:{self.port}", chroot="y" if chroot else "n"
        )
        for name, text in (("main.cf", "".join(lines) + main), ("master.cf", services + master)):
            (self.conf / name).write_text(text + "\n")
        self.settle()

    def _settings(self, milter: str | None, sink_port: int) -> dict[str, object]:
        milters = re.sub(r"inet:(\d+)@([^,]+)", r"inet:\2:\1", milter or "")
        return {
            "compatibility_level": "3.6",
            "queue_directory": self.queue,
            "data_directory": self.folder / "data",
            "command_directory": self.root / "usr/sbin",
            "daemon_directory": self.root / "usr/lib/postfix/sbin",
            "shlib_directory": self.root / "usr/lib/postfix",
            "meta_directory": self.conf,
            "import_environment": "MAIL_CONFIG MAIL_LOGTAG TZ LANG=C LD_LIBRARY_PATH"
            " POSTLOG_SERVICE POSTLOG_HOSTNAME",
            "export_environment": "MAIL_CONFIG TZ LANG LD_LIBRARY_PATH",
            "mail_owner": POSTFIX_USER,
            "setgid_group": POSTDROP_GROUP,
            "maillog_file": self.folder / "log",
            "maillog_file_prefixes": self.folder,
            "myhostname": "mta.example.com",
            "inet_interfaces": LOOPBACK,
            "inet_protocols": "ipv4",
            "mynetworks": f"{LOOPBACK}/32",
            "mydestination": "",
            "alias_maps": "",
            "alias_database": "",
            "biff": "no",
            "relayhost": f"[{LOOPBACK}]:{sink_port}",
            "smtp_dns_support_level": "disabled",
            "smtpd_peername_lookup": "no",
            "in_flow_delay": "0",
            "smtpd_milters": milters,
            "non_smtpd_milters": milters,
            "milter_default_action": "tempfail",
        }

    def _make_folders(self) -> None:
        self.conf.mkdir(exist_ok=True)
        (self.queue / "pid").mkdir(parents=True, exist_ok=True)
        private = "active bounce corrupt defer deferred flush hold incoming private saved trace"
        modes = {name: 0o700 for name in private.split()}
        for name, mode in (modes | {"../data": 0o700, "maildrop": 0o730, "public": 0o710}).items():
            (self.queue / name).mkdir(exist_ok=True)
            (self.queue / name).chmod(mode)
            shutil.chown(self.queue / name, POSTFIX_USER, POSTDROP_GROUP)

    def command(self) -> list[str]:
        return [str(self.root / "usr/lib/postfix/sbin/master"), "-c", str(self.conf), "-d"]

    def environment(self) -> dict[str, str]:
        """Finds this Postfix's commands, but its files only if they are named."""
        path = f"{self.root}/usr/sbin:{os.environ['PATH']}"
        return self.env | {"PATH": path, "MAIL_CONFIG": "/none"}

    def settle(self) -> None:
        """Call after a change: Postfix waits until a fresh file is a second or two old."""
        for name in ("main.cf", "master.cf"):
            os.utime(self.conf / name, (time.time() - 60,) * 2)

    def is_idle(self) -> bool:
        """Whether all that entered the queue has left it, by the log."""
        log = self.log()
        return log.count(": message-id=") == log.count(": removed")

    def tool(self, name: str, *arguments: object, input: bytes = b"") -> bytes:
        """Runs one of Postfix's commands, such as postmap or sendmail, on this instance."""
        return run(self.root / "usr/sbin" / name, *arguments, input=input, env=self.env).stdout


class Sendmail(Mta):
    """`extra` goes into sendmail.mc. Sendmail logs only to syslog."""

    def __init__(
        self,
        folder: Path,
        milter: str | None,
        sink_port: int,
        extra: str = "",
        read_timeout: str = "2m",
    ) -> None:
        super().__init__(folder, unpack("sendmail-bin", "sendmail-cf"))
        (folder / "queue").mkdir(mode=0o700, exist_ok=True)
        (folder / "service.switch").write_text("hosts files\naliases files\n")
        if milter is not None:
            timeouts = f"S:2m;R:{read_timeout};E:5m"
            extra += f"\nINPUT_MAIL_FILTER(`mailscribe', `S={milter}, F=T, T={timeouts}')dnl"
        settings = SENDMAIL_SETTINGS.format(
            root=self.root, folder=folder, port=self.port, sink_port=sink_port, extra=extra
        )
        (folder / "sendmail.cf").write_bytes(run("m4", input=settings.encode()).stdout)

    def program(self) -> list[str]:
        # Sendmail resolves the host's name first, and sleeps for a minute if it has no dot.
        # A numeric name in a private namespace avoids both.
        named = ["unshare", "-u", "sh", "-c", f'hostname {LOOPBACK} && exec "$@"', "sh"]
        binary = self.root / "usr/libexec/sendmail/sendmail"
        return [*named, str(binary), "-C", str(self.folder / "sendmail.cf")]

    def command(self) -> list[str]:
        return [*self.program(), "-bD"]
