"""To erase, as to a rule, a bare word is a login in our domains."""

import pytest
from archive import letter, wait_empty
from milter import MAILDIR_RULE
from mta import Postfix
from node_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root

JOURNEYS = {
    "ours": ("ann@example.com", "bob@example.com"),
    "stranger": ("ann@example.net", "bob@example.com"),
    "between": ("ann@example.net", "ann@example.com"),
}


@pytest.mark.parametrize("options, erased", [
    ("--person=ann", {"ours", "between"}),
    ("--from=ann", {"ours"}),
    ("--person=ann --loose", set(JOURNEYS)),
    ("--from=ann@example.net", {"stranger", "between"}),
])
def test_erase_spares_a_namesake(start, archive, folder, options, erased):
    node = start("local_domains = example.com\n" + MAILDIR_RULE)
    with Postfix(folder / "postfix", node.socket, archive.port) as postfix:
        for name, (sender, recipient) in JOURNEYS.items():
            postfix.send(letter(name), sender, [recipient])
    wait_empty(node)
    result = node.ctl("erase", "archive", *options.split(), "--reason=case 1")
    left = b"".join(node.records())
    assert {name for name in JOURNEYS if f"Letter {name}".encode() not in left} == erased
    assert (b"namesake" in result.stderr) == options.endswith("=ann")
