"""Runs mailscribe-milter in a folder of its own."""

import os
import signal
import subprocess
from pathlib import Path
from typing import Self

from harness import CTL, MILTER, PATIENCE, check_outputs, listens, run, wait_for

MAILDIR_RULE = """
[journal archive]
deliver = maildir:{folder}/journal
address = journal@archive.example.com
"""


class Milter:
    """`settings` continues the [milter] section; in it, {folder} stands for the folder."""

    def __init__(
        self, folder: Path, settings: str = MAILDIR_RULE, socket: str | None = None
    ) -> None:
        folder.mkdir(mode=0o755, exist_ok=True)
        self.folder = folder
        self.socket = socket or f"unix:{folder}/milter.sock"
        self.config = folder / "mailscribe.conf"
        self.state = folder / "state"
        self.maildir = folder / "journal"
        self.program = MILTER
        self.env: dict[str, str] = {}
        self.process: subprocess.Popen[bytes] | None = None
        self.configure(settings)

    def configure(self, settings: str) -> None:
        self.config.write_text(
            f"[milter]\nsocket = {self.socket}\nsocket_mode = 0666\nstate_dir = {self.state}\n"
            "local_domains = example.com\n" + settings.replace("{folder}", str(self.folder))
        )

    def start(self, *wrapper: str, env: dict[str, str] | None = None) -> Self:
        with open(self.folder / "log", "ab") as log:
            self.process = process = subprocess.Popen(
                [*wrapper, str(self.program), "-c", str(self.config)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.env | (env or {}),
            )
        wait_for(lambda: process.poll() is not None or self._ready(), "the milter to listen")
        if process.poll() is not None:
            self.process = None
            raise RuntimeError(f"the milter exited with {process.returncode}:\n{self.log()}")
        return self

    def _ready(self) -> bool:
        """The control socket is the last thing that the milter sets up."""
        if not self.state.is_dir():
            return False
        # Through a descriptor, since the path may be too long for a socket.
        state = os.open(self.state, os.O_PATH)
        try:
            return listens(Path(f"/proc/self/fd/{state}/control"))
        finally:
            os.close(state)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        """Unless it is killed, the milter must end cleanly, with no sanitizer's report."""
        process, self.process = self.process, None
        if process is None:
            return
        process.send_signal(how)
        try:
            status = process.wait(PATIENCE)
        finally:
            process.kill()
        log = self.log()
        if (status != 0 and how != signal.SIGKILL) or "Sanitizer" in log or "runtime error" in log:
            raise RuntimeError(f"the milter ended badly, with {status}:\n{log[-8000:]}")

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def ctl(self, *arguments: object, check: bool = True) -> subprocess.CompletedProcess[bytes]:
        return run(CTL, "-c", self.config, *arguments, check=check, env=self.env)

    def records(self, holding: bytes = b"") -> list[bytes]:
        """The records in the Maildir that contain `holding`."""
        found = (path.read_bytes() for path in sorted(self.maildir.glob("new/*")))
        wanted = [record for record in found if holding in record]
        check_outputs(*wanted)
        return wanted

    def wait_records(self, count: int = 1, holding: bytes = b"") -> list[bytes]:
        def enough() -> list[bytes] | None:
            found = self.records(holding)
            return found if len(found) >= count else None

        return wait_for(enough, f"{count} records")

    def __enter__(self) -> "Milter":
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
