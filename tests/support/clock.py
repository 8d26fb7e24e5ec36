"""Moves the clock of programs with libfaketime, also while they run."""

import os
from pathlib import Path

DAY = 86400
YEAR = 365 * DAY
# ASan reads the clock under its allocator's lock, to know when to release memory. That would start
# libfaketime, which allocates, and the program would hang.
ASAN_OPTIONS = "verify_asan_link_order=0:allocator_release_to_os_interval_ms=-1"


class Clock:
    """Programs that have `env` read the time of day as `offset` seconds ahead."""

    def __init__(self, folder: Path) -> None:
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        if library is None:
            raise RuntimeError("libfaketime is missing; install the package faketime")
        self.file = folder / "clock"
        self.env = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self.file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
            "ASAN_OPTIONS": f"{ASAN_OPTIONS}:{os.environ.get('ASAN_OPTIONS', '')}",
        }
        self.set(0)

    def set(self, offset: float) -> None:
        self.offset = int(offset)
        draft = self.file.with_suffix(".new")
        draft.write_text(f"{self.offset:+d}\n")
        draft.rename(self.file)
