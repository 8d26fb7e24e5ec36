"""Fixtures for the tests of signatures, manifests and retention."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from milter import MAILDIR_RULE
from node import Node

from archive import Archive


@pytest.fixture
def start(folder: Path) -> Iterator[Callable[..., Node]]:
    """start(settings) runs the test's daemon, or restarts it. Only a flush makes it try again."""
    node = Node(folder / "node")

    def started(settings: str = MAILDIR_RULE) -> Node:
        node.stop()
        node.configure(f"{settings}\n[spool]\nretry_min = 1h\nretry_max = 1h\n")
        return node.start()

    yield started
    node.stop()


@pytest.fixture
def archive() -> Iterator[Archive]:
    with Archive() as server:
        yield server
