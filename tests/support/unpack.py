"""Unpacks Debian packages into a private tree: installing an MTA would remove the machine's own."""

import fcntl
import os
import re
import subprocess
import tempfile
from pathlib import Path

from harness import run

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mailscribe"


def _download(folder: Path, packages: list[str]) -> None:
    command = ["apt-get", "download", "-qq", "-o", "APT::Sandbox::User=root", *packages]
    if subprocess.run(command, cwd=folder, capture_output=True).returncode != 0:
        run("apt-get", "update", "-qq")
        subprocess.run(command, cwd=folder, check=True)


def _missing_libraries(archives: list[Path]) -> list[str]:
    depends = ",".join(run("dpkg-deb", "-f", path, "Depends").stdout.decode() for path in archives)
    libraries = set(re.findall(r"(?:^|,)\s*(lib[\w.+-]+)", depends))
    query = ["dpkg-query", "-W", "-f", "${db:Status-Status}"]
    return [name for name in libraries if b"installed" != run(*query, name, check=False).stdout[:9]]


def unpack(*packages: str) -> Path:
    """The root of a tree with the packages, and the libraries of theirs that the machine lacks."""
    root = CACHE / packages[0]
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if root.exists():
            return root
        folder = Path(scratch)
        _download(folder, list(packages))
        if libraries := _missing_libraries(list(folder.glob("*.deb"))):
            _download(folder, libraries)
        for archive in folder.glob("*.deb"):
            run("dpkg-deb", "-x", archive, folder / "root")
        # The loader ignores LD_LIBRARY_PATH for a set-id program.
        run("chmod", "-R", "ug-s", folder / "root")
        (folder / "root").rename(root)
    return root


def library_path(root: Path) -> str:
    folders = [root / "usr/lib/postfix", *root.glob("usr/lib/*-linux-*"), *root.glob("lib/*")]
    return ":".join(str(folder) for folder in folders)
