"""What the tests, the demo and the benchmarks share: the built programs, ports and waiting."""

import contextlib
import email
import email.policy
import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from email.message import EmailMessage
from pathlib import Path
from typing import TypeVar, cast

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("MAILSCRIBE_BUILD", SOURCE)).resolve()
CLI = BUILD / "cli/mailscribe"
MILTER = BUILD / "milter/mailscribe-milter"
CTL = BUILD / "milter/mailscribe-ctl"
MAKE_SAMPLE = BUILD / "tests/support/make-sample"
LOOPBACK = "127.0.0.1"
PATIENCE = 120.0  # seconds; only a test that fails waits this long
RUN_TIMEOUT = 600.0  # seconds that one program may take, unless its test gives it more
# For the control tool and make-sample, where it is a third of each run and a leak harms nobody.
NO_LEAK_CHECK = {"LSAN_OPTIONS": "detect_leaks=0"}
# Each .msg and record that a test gets from us goes through these. The demo and benchmarks have none.
OUTPUT_CHECKS: list[Callable[[bytes], None]] = []

T = TypeVar("T")


def is_sanitized() -> bool:
    return "#define MAILSCRIBE_SANITIZED" in (BUILD / "build-config.h").read_text()


def run(
    *command: object,
    input: bytes = b"",
    check: bool = True,
    env: dict[str, str] | None = None,
    timeout: float = RUN_TIMEOUT,
) -> subprocess.CompletedProcess[bytes]:
    """Runs a program, with `env` added to ours. A failure shows what the program said."""
    words = [str(word) for word in command]
    environment = os.environ | (NO_LEAK_CHECK if command[0] in (CTL, MAKE_SAMPLE) else {}) | (env or {})
    result = subprocess.run(words, input=input, capture_output=True, env=environment, timeout=timeout)
    if check and result.returncode != 0:
        said = (result.stdout[-3000:] + result.stderr[-6000:]).decode(errors="replace")
        raise RuntimeError(f"{' '.join(words[:12])} exited with {result.returncode}:\n{said}")
    if OUTPUT_CHECKS and command[0] == CLI and result.returncode == 0 and {"journal", "msg", "--to=msg"} & set(words[1:]):
        check_outputs(result.stdout, *_written_files(words))
    return result


def _written_files(words: list[str]) -> list[bytes]:
    places = [Path(value) for flag, value in zip(words, words[1:]) if flag in ("-o", "--output", "-C")]
    return [file.read_bytes() for place in places for file in [place, *place.rglob("*.msg")] if file.is_file()]


def check_outputs(*outputs: bytes) -> None:
    for check in OUTPUT_CHECKS:
        for output in outputs:
            check(output)


def parse(mail: bytes) -> EmailMessage:
    return cast(EmailMessage, email.message_from_bytes(mail, policy=email.policy.default))


def wait_for(condition: Callable[[], T | None], what: str, patience: float = PATIENCE) -> T:
    """Returns the first true value of `condition`."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        if waited > patience:
            raise TimeoutError(f"gave up waiting for {what}")
        # Asking may start a program, and takes the processor from what is waited for.
        time.sleep(min(0.01 + waited / 2, 0.25))
    return value


def free_port() -> int:
    """From below the kernel's own range, so that no outgoing connection takes it meanwhile."""
    for port in random.SystemRandom().sample(range(15000, 32000), 100):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((LOOPBACK, port))
            return port
    raise RuntimeError("no free port")


def listens(address: int | Path) -> bool:
    """Whether a port on loopback, or a unix socket, accepts connections."""
    with socket.socket(socket.AF_INET if isinstance(address, int) else socket.AF_UNIX) as probe:
        if isinstance(address, int):
            return probe.connect_ex((LOOPBACK, address)) == 0
        return probe.connect_ex(str(address)) == 0


@contextlib.contextmanager
def open_folder() -> Iterator[Path]:
    """A scratch folder that an MTA's account can enter, with a path short enough for sockets."""
    folder = Path(tempfile.mkdtemp(prefix="mailscribe-", dir="/tmp"))
    folder.chmod(0o755)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
