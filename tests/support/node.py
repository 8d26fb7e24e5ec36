"""A daemon that is given mail without an MTA, and the audit of what it delivers."""

import base64
import configparser
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from archive import letter, wait_empty
from harness import CLI, parse, run
from milter import Milter
from peer import Peer
from reference import Signer


def verify(keys: bytes, *arguments: object, env: dict[str, str] | None = None) -> dict[str, Any]:
    """The report of mailscribe verify, whose exit status must agree with it."""
    result = run(CLI, "verify", "--json", "--keys=-", *arguments, input=keys, check=False, env=env or {})
    assert result.returncode in (0, 65), result.stderr
    report = dict(json.loads(result.stdout))
    assert report["intact"] == (result.returncode == 0) == (report["findings"] == [])
    return report


def verdicts(report: dict[str, Any]) -> list[str]:
    return sorted(finding["verdict"] for finding in report["findings"])


def attachments(mail: bytes) -> dict[str, bytes]:
    parts: Any = parse(mail).iter_attachments()
    return {part.get_filename(): part.get_payload(decode=True) for part in parts}


def store(folder: Path, messages: Iterable[bytes]) -> Path:
    folder.mkdir(exist_ok=True)
    for number, message in enumerate(messages):
        (folder / f"{number}.eml").write_bytes(message)
    return folder


class Node(Milter):
    def submit(self, *mails: bytes | int) -> None:
        """A number stands for a short letter."""
        with Peer(self.folder / "milter.sock") as peer:
            for mail in mails:
                assert peer.submit(mail if isinstance(mail, bytes) else letter(mail)) == b"c"

    def journal(self, *mails: bytes | int) -> None:
        self.submit(*mails)
        wait_empty(self)

    def keys(self) -> bytes:
        return self.ctl("key").stdout

    def seed(self) -> bytes:
        settings = configparser.ConfigParser()
        settings.read(self.state / "seal/key")
        return base64.b64decode(settings["key"]["secret"])

    def signer(self) -> Signer:
        return Signer(self.keys().decode().partition("+")[0], self.seed())

    def notes(self, kind: str = "manifest") -> list[Path]:
        return sorted(self.maildir.glob(f".Manifests/new/*.{kind}-*"))

    def verify(self, *options: object) -> dict[str, Any]:
        return verify(self.keys(), *options, self.maildir)
