"""One Postfix for a whole test file, and a new daemon behind it for each test."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from archive import Archive
from harness import open_folder
from milter import Milter
from mta import Postfix
from sink import Sink

__all__ = ["archive", "mailbox", "postfix", "start"]

# aiosmtpd logs every line that it reads.
logging.getLogger("mail.log").setLevel(logging.CRITICAL)


@pytest.fixture(scope="module")
def mailbox() -> Iterator[Sink]:
    with Sink() as server:
        yield server


@pytest.fixture(scope="module")
def postfix(mailbox: Sink) -> Iterator[Postfix]:
    with open_folder() as folder:
        socket, lenient = f"unix:{folder}/milter.sock", "mime_nesting_limit = 1000"
        with Postfix(folder / "mta", socket, mailbox.port, lenient) as mta:
            yield mta


@pytest.fixture
def archive() -> Iterator[Archive]:
    server = Archive()
    with server:
        yield server


@pytest.fixture
def start(folder: Path, postfix: Postfix) -> Iterator[Callable[..., Milter]]:
    """start(settings) is the running daemon. By default only a flush makes it try again."""
    milter = Milter(folder / "milter", socket=f"unix:{postfix.folder.parent}/milter.sock")

    def started(settings: str, retry: str = "1h", env: dict[str, str] | None = None) -> Milter:
        milter.configure(f"{settings}\n[spool]\nretry_min = {retry}\nretry_max = {retry}\n")
        return milter.start(env=env)

    yield started
    milter.stop()
