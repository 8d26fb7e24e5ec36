"""Opens mail in Thunderbird and reports what is on screen.

Thunderbird runs under Xvfb, in a network namespace that has only loopback, which needs root. It is
driven through Marionette, its own remote control: JSON packets, each after its length and a colon.
"""

import base64
import contextlib
import ctypes
import json
import os
import signal
import socket
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import LOOPBACK, PATIENCE, listens, run, wait_for

CLONE_NEWNET = 0x40000000
MARIONETTE_PORT = 2828
READER = "bob@example.org"
SCRIPT = Path(__file__).with_suffix(".js")

# How mail is displayed is left at the defaults.
PREFERENCES = {
    "mail.account.account1.identities": "id1",
    "mail.account.account1.server": "server1",
    "mail.accountmanager.accounts": "account1",
    "mail.accountmanager.defaultaccount": "account1",
    "mail.accountmanager.localfoldersserver": "server1",
    "mail.identity.id1.useremail": READER,
    "mail.server.server1.hostname": "Local Folders",
    "mail.server.server1.type": "none",
    "mail.server.server1.userName": "nobody",
    "calendar.timezone.local": "UTC",
    "calendar.timezone.useSystemTimezone": False,
    "app.update.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "extensions.update.enabled": False,
    "mail.inappnotifications.enabled": False,
    "mail.rights.override": True,
    "mail.shell.checkDefaultClient": False,
    "mailnews.database.global.indexer.enabled": False,
    "mailnews.start_page.enabled": False,
    "mailnews.start_page_override.mstone": "ignore",
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "security.OCSP.enabled": 0,
    "toolkit.telemetry.enabled": False,
}


@dataclass
class Screen:
    subject: str
    text: str
    bold: list[str]  # the pieces of `text` that are drawn in bold
    pictures: list[list[int]]  # the pixel size of each, in order; [0, 0] for one that is broken
    attachments: list[str]
    invitation_bar: str | None
    invitation_buttons: list[str]
    signature: str | None  # "ok" for the S/MIME badge; a bad signature gets no badge


class Thunderbird:
    def __init__(self, connection: socket.socket) -> None:
        self._stream = connection.makefile("rwb")
        self._receive()  # the greeting
        self._command("WebDriver:NewSession")
        self._command("Marionette:SetContext", value="chrome")
        self._command("WebDriver:SetTimeouts", script=int(PATIENCE * 1000))
        self._call("prepare")

    def _receive(self) -> Any:
        length = b""
        while (byte := self._stream.read(1)) != b":":
            if not byte:
                raise ConnectionError("Thunderbird has closed the connection")
            length += byte
        return json.loads(self._stream.read(int(length)))

    def _command(self, name: str, **parameters: object) -> Any:
        packet = json.dumps([0, 0, name, parameters]).encode()
        self._stream.write(b"%d:%s" % (len(packet), packet))
        self._stream.flush()
        _, _, error, result = self._receive()
        if error:
            raise RuntimeError(f"{name}: {error['message']}\n{error['stacktrace']}")
        return result.get("value")

    def _call(self, function: str, *arguments: object) -> Any:
        """Calls a function of thunderbird.js."""
        script = f"{SCRIPT.read_text()}\nreturn {function}(...arguments);"
        return self._command("WebDriver:ExecuteScript", script=script, args=arguments, sandbox="system")

    def open(self, mail: bytes) -> Screen:
        """Adds the mail to a local folder and opens it."""
        return Screen(**self._call("openMail", mail.decode("latin-1")))

    def accept_invitation(self) -> list[dict[str, str]]:
        """Accepts the open invitation without replying. Returns the calendar's events."""
        return list(self._call("press", "imipAcceptButton_AcceptDontSend"))

    def accept_cancellation(self) -> list[dict[str, str]]:
        """Deletes the event that the open mail cancels. Returns the calendar's events."""
        return list(self._call("press", "imipDeleteButton"))

    def trust(self, certificate: bytes) -> None:
        """Trusts an authority, given in DER, to vouch for signers of mail."""
        self._call("trust", base64.b64encode(certificate).decode())

    def screenshot(self) -> bytes:
        """The window, as PNG."""
        return base64.b64decode(self._command("WebDriver:TakeScreenshot", full=False))


@contextlib.contextmanager
def _process(command: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


def _leave_network() -> None:
    """Moves the calling thread, and so the processes that it starts, to a namespace of its own."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a network namespace")
    run("ip", "link", "set", "lo", "up")


def _start(home: Path, stack: contextlib.ExitStack) -> socket.socket:
    _leave_network()
    log = stack.enter_context(open(home / "log", "wb"))
    # Xvfb finds out whether a display is taken by an abstract socket, which it cannot see from
    # another namespace. With no socket file as well, it disturbs no other server.
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "unix", "-screen", "0", "1100x1000x24"]
    xvfb = stack.enter_context(_process(command, stdout=subprocess.PIPE, stderr=log))
    assert xvfb.stdout is not None
    display = f":{int(xvfb.stdout.readline())}"
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "DISPLAY": display, "LANG": "C.UTF-8",
                   "TZ": "UTC", "MOZ_REMOTE_ALLOW_SYSTEM_ACCESS": "1", "MOZ_CRASHREPORTER_DISABLE": "1"}
    command = ["thunderbird", "--marionette", "--no-remote", "--profile", str(home / "profile")]
    client = stack.enter_context(_process(command, env=environment, stdout=log, stderr=log))
    wait_for(lambda: client.poll() is not None or listens(MARIONETTE_PORT), "Thunderbird to start")
    if client.poll() is not None:
        raise RuntimeError(f"Thunderbird has exited:\n{(home / 'log').read_text()}")
    return stack.enter_context(socket.create_connection((LOOPBACK, MARIONETTE_PORT), 2 * PATIENCE))


@contextlib.contextmanager
def running(home: Path) -> Iterator[Thunderbird]:
    """A Thunderbird with a new profile in `home`, an empty folder."""
    (home / "profile").mkdir()
    lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in PREFERENCES.items()]
    (home / "profile/user.js").write_text("".join(lines))
    with contextlib.ExitStack() as stack:
        with ThreadPoolExecutor(1) as thread:
            connection = thread.submit(_start, home, stack).result()
        yield Thunderbird(connection)
