"""Runs the benchmarks that are named, or all. See docs/performance.md."""

import os
import sys
import tempfile
from pathlib import Path

import archives
import files
import importing
import servers
import survey
import throughput
import verifying
from harness import open_folder

IN_MEMORY = {
    each.__name__: each
    for each in (files.start, files.extract, files.maildir, files.large, files.scaling, verifying.verify, survey.survey)
}
ON_DISK = {
    each.__name__: each
    for each in (throughput.small, throughput.both, throughput.headers, throughput.big, throughput.starttls, throughput.virtual,
                 throughput.conversion, throughput.destinations, servers.latency, servers.tables, servers.s3, servers.memory, importing.importing)
}
LARGE = {each.__name__: each for each in (archives.finding, archives.indexing)}


def main() -> None:
    for name in sys.argv[1:] or [*ON_DISK, *IN_MEMORY, *LARGE]:
        if name in IN_MEMORY:
            with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
                IN_MEMORY[name](Path(scratch))
        elif name in LARGE:
            with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
                LARGE[name](Path(scratch))
        elif name not in ON_DISK:
            sys.exit(f"no benchmark {name}; there are: {' '.join([*ON_DISK, *IN_MEMORY, *LARGE])}")
        elif os.geteuid() != 0:
            print(f"Skipped {name}: a private Postfix needs root.")
        else:
            with open_folder() as folder:
                ON_DISK[name](folder)


if __name__ == "__main__":
    main()
