"""The files of conf/ as an administrator uses them, with only their folders and ports moved."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from harness import CTL, SOURCE, parse, run
from milter import Milter
from mta import POSTFIX_GROUP, Postfix


def own_host(number: int) -> str:
    """A loopback address for this run alone, since setup looks for Rspamd on its usual ports."""
    return f"127.{20 + number}.{os.getpid() // 250 % 250}.{os.getpid() % 250 + 1}"


def snippet(name: str) -> str:
    return (SOURCE / "conf" / name).read_text()


def default_milter(folder: Path, socket_folder: Path, more: str = "") -> Milter:
    milter = Milter(folder / "milter", socket=f"unix:{socket_folder}/milter.sock")
    settings = snippet("mailscribe.conf").replace("#socket =", "socket =")
    settings = settings.replace("#state_dir = /var/lib/mailscribe", f"state_dir = {milter.state}")
    settings = settings.replace("/var/spool/postfix/mailscribe", str(socket_folder))
    milter.config.write_text(settings.replace("/var/lib/mailscribe", str(milter.folder)) + more)
    return milter


def milter_beside(postfix: Postfix, more: str = "", folder: Path | None = None) -> Milter:
    """With the socket's folder made as the package makes it."""
    socket_folder = postfix.queue / "mailscribe"
    socket_folder.mkdir()
    shutil.chown(socket_folder, group=POSTFIX_GROUP)
    socket_folder.chmod(0o2750)
    milter = default_milter(folder or postfix.folder.parent, socket_folder, more)
    milter.env = postfix.environment()
    return milter


def control(milter: Milter, postfix: Postfix, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    command = [CTL, "-c", milter.config, *arguments, "--postfix-config", postfix.conf]
    return run(*command, check=False, env=postfix.environment())


def set_up(milter: Milter, postfix: Postfix, *options: str) -> str:
    """The output of a setup that must succeed."""
    result = control(milter, postfix, "setup", *options)
    assert result.returncode == 0, result
    postfix.settle()
    return result.stdout.decode()


def files(milter: Milter, postfix: Postfix) -> list[str]:
    """All that setup may change."""
    paths = (milter.config, postfix.conf / "main.cf", postfix.conf / "master.cf")
    return [path.read_text() for path in paths]


def doctor(milter: Milter, postfix: Postfix) -> tuple[int, str]:
    result = control(milter, postfix, "doctor")
    assert result.stderr == b""
    return result.returncode, result.stdout.decode()


def complaints(milter: Milter, postfix: Postfix) -> list[str]:
    """doctor's problems and warnings, other than that Postfix has not been started."""
    lines = re.findall(r"^(?:PROBLEM|warning) .*", doctor(milter, postfix)[1], re.M)
    return [line for line in lines if not re.search(r"Postfix \(.*\) is not running", line)]


def name_postfix(milter: Milter, postfix: Postfix) -> None:
    milter.config.write_text(f"{milter.config.read_text()}\n[expansion]\npostfix = {postfix.conf}\n")


def paste(report: str, postfix: Postfix) -> None:
    """Runs in a shell the postconf commands that doctor has printed."""
    commands = re.findall(r"^ +(?:fix: )?(postconf .*)", report, re.M)
    assert commands, report
    run("sh", "-ec", "\n".join(commands), env=postfix.environment())
    postfix.settle()


def envelope_lines(record: bytes) -> list[str]:
    return parse(record).get_payload(0).get_content().splitlines()


def recipient_lines(record: bytes) -> list[str]:
    kinds = ("To: ", "Cc: ", "Bcc: ", "Recipient: ")
    return [line for line in envelope_lines(record) if line.startswith(kinds)]


def recorded(record: bytes) -> set[str]:
    """Those who get the mail, by its record."""
    lines = (line.split(": ", 1)[1] for line in recipient_lines(record))
    return {re.split(", (?:Expanded|Forwarded): ", line)[0].lower() for line in lines}
