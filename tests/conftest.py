"""Fixtures for all tests. The classes that run servers are in support/."""

import os
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent / "support"))

import harness  # noqa: E402
import msgfile  # noqa: E402
from sink import Sink  # noqa: E402

harness.OUTPUT_CHECKS.append(msgfile.check_output)


def pytest_configure(config):
    config.addinivalue_line("markers", "root: needs root, as a private MTA does")
    config.addinivalue_line("markers", "peer: needs a heavy peer; scripts/test-peers runs these")


def pytest_collection_modifyitems(items):
    # It takes as long as all the others together, so it starts first.
    items.sort(key=lambda item: item.path.name != "test_install.py")
    for item in items:
        if item.get_closest_marker("root") and os.geteuid() != 0:
            item.add_marker(pytest.mark.skip(reason="needs root, as a private MTA does"))


@pytest.fixture(scope="session")
def mailscribe():
    """mailscribe(*arguments, input=b"", check=True) runs the file tool."""
    return lambda *arguments, **options: harness.run(harness.CLI, *arguments, **options)


@pytest.fixture(scope="session")
def sample():
    """sample(*options) is a generated mail with a winmail.dat."""
    return lambda *options: harness.run(harness.MAKE_SAMPLE, *options).stdout


@pytest.fixture(scope="session")
def corpus():
    """The folder of real files, which are not ours to distribute."""
    if not os.environ.get("MAILSCRIBE_CORPUS"):
        pytest.skip("MAILSCRIBE_CORPUS is not set")
    return Path(os.environ["MAILSCRIBE_CORPUS"]).resolve()


@pytest.fixture
def folder():
    """Like tmp_path, but an MTA's account can enter it."""
    with harness.open_folder() as path:
        yield path


@pytest.fixture
def sink():
    with Sink() as server:
        yield server
