"""Fixtures for the tests of signatures, manifests and retention."""

import pytest
from milter import MAILDIR_RULE
from node import Node

from archive import Archive


@pytest.fixture
def start(folder):
    """start(settings) runs the test's daemon, or restarts it. Only a flush makes it try again."""
    node = Node(folder / "node")

    def started(settings=MAILDIR_RULE):
        node.stop()
        node.configure(f"{settings}\n[spool]\nretry_min = 1h\nretry_max = 1h\n")
        return node.start()

    yield started
    node.stop()


@pytest.fixture
def archive():
    with Archive() as server:
        yield server
