"""Fixtures for the daemon's tests."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from harness import MAKE_SAMPLE, run
from milter import MAILDIR_RULE
from rig import Daemon, tagged, unique


@pytest.fixture
def tag() -> str:
    return unique()


@pytest.fixture(scope="session")
def winmail_sample() -> bytes:
    return run(MAKE_SAMPLE).stdout


@pytest.fixture
def winmail(winmail_sample: bytes, tag: str) -> bytes:
    """A mail with a winmail.dat and CRLF line ends, which holds `tag`."""
    return tagged(winmail_sample, tag)


@pytest.fixture
def start(folder: Path) -> Iterator[Callable[..., Daemon]]:
    """start(settings, *wrapper, socket=None, env=None) runs a milter until the test ends."""
    started = []

    def start_daemon(
        settings: str = MAILDIR_RULE, *wrapper: str, socket: str | None = None, env: dict[str, str] | None = None
    ) -> Daemon:
        started.append(Daemon(folder, settings, socket))
        return started[-1].start(*wrapper, env=env)

    yield start_daemon
    for daemon in started:
        daemon.stop()
