"""The previous release, built from the repository's history, to run by turns with this one."""

import functools
import os
import shlex
from pathlib import Path

from harness import SOURCE, run
from unpack import CACHE

VERSION, COMMIT = "0.2", "6dcf958"


@functools.cache
def previous_build() -> Path:
    """The tree is built once and kept. MAILSCRIBE_PREVIOUS names one that is built already."""
    tree = Path(os.environ.get("MAILSCRIBE_PREVIOUS", CACHE / f"release-{VERSION}"))
    if not (tree / "milter/mailscribe-milter").exists():
        tree.mkdir(parents=True, exist_ok=True)
        run("tar", "-x", "-C", tree, input=run("git", "-C", SOURCE, "archive", COMMIT).stdout)
        run(tree / "scripts/build", env={"MAKEFLAGS": ""})
    return tree


def previous_tool() -> str:
    """For a shell command."""
    return shlex.quote(str(previous_build() / "cli/mailscribe"))
