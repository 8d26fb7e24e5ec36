"""Unpacks Debian packages into a private tree: installing an MTA would remove the machine's own."""

import fcntl
import os
import re
import subprocess
import tempfile
from pathlib import Path

from harness import run

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mailscribe"


def _download(folder: Path, packages: tuple[str, ...]) -> None:
    """Downloads the packages, and all that apt would install with them."""
    plan = run("apt-get", "install", "--simulate", "--no-install-recommends", *packages).stdout
    # A second C library would not match the machine's loader.
    needed = set(re.findall(r"^Inst (\S+)", plan.decode(), re.MULTILINE)) - {"libc6"}
    command = ["apt-get", "download", "-qq", "-o", "APT::Sandbox::User=root"]
    subprocess.run([*command, *needed.union(packages)], cwd=folder, check=True)


def unpack(*packages: str) -> Path:
    """The root of a tree with the packages, and those of their dependencies that the machine lacks.

    Name packages that must share a tree in one call: unpack("postfix", "postfix-sqlite").
    """
    root = CACHE / "+".join(packages)
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(f"{root}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if root.exists():
            return root
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            folder = Path(scratch)
            try:
                _download(folder, packages)
            except (RuntimeError, subprocess.CalledProcessError):
                run("apt-get", "update", "-qq")
                _download(folder, packages)
            for archive in folder.glob("*.deb"):
                run("dpkg-deb", "-x", archive, folder / "root")
            # The loader ignores LD_LIBRARY_PATH for a set-id program.
            run("chmod", "-R", "ug-s", folder / "root")
            (folder / "root").rename(root)
    return root


def library_path(root: Path) -> str:
    """LD_LIBRARY_PATH for the programs of a tree, many of which keep libraries of their own."""
    folders = {library.parent for library in root.glob("**/lib*.so*")}
    return ":".join(sorted(str(folder) for folder in folders))


def installed(root: Path) -> list[str]:
    """Goes before a command whose paths are compiled in, and gives it a /usr with the tree's."""
    mount = 'mount -t overlay -o "lowerdir=$0/usr:/usr" private /usr && exec "$@"'
    return ["unshare", "-m", "sh", "-c", mount, str(root)]
