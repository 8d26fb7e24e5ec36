"""What the tests of the file tool share."""

import contextlib
import os
import pty
import resource
import subprocess
from pathlib import Path

import harness

PLAIN = b"From: alice@example.com\nTo: bob@example.com\nSubject: Lunch\n\nAt noon?\n"
FROM_LINE = b"From alice@example.com Mon Jan 15 10:30:00 2024\n"


def too_deep(mail: bytes) -> bytes:
    """`mail` inside more multiparts than the limit mime_depth allows."""
    level = b"Content-Type: multipart/mixed; boundary=b%d-\n\n--b%d-\n"
    return b"".join(level % (n, n) for n in range(150)) + mail


def file_names(mail: bytes) -> list[str]:
    return [name for part in harness.parse(mail).walk() if (name := part.get_filename())]


def with_full_disk(*arguments: object) -> subprocess.CompletedProcess[bytes]:
    """Runs the tool so that no file can grow past 1000 bytes."""
    return subprocess.run(
        [harness.CLI, *map(str, arguments)],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )


def on_terminal(*arguments: object) -> tuple[int, bytes]:
    """The tool's status, and all that it wrote to a terminal."""
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen([harness.CLI, *map(str, arguments)], stdout=theirs, stderr=theirs) as tool:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux says that the other end is closed
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    return tool.returncode, shown


def put(path: Path, content: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path
