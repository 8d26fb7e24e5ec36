"""A short run of soak.py."""

import json
import sys
from pathlib import Path

import pytest
from harness import run
from minio import find_minio

pytestmark = pytest.mark.root


def test_every_accepted_message_has_its_record(folder):
    if run("unshare", "-m", "mount", "-t", "tmpfs", "probe", folder, check=False).returncode != 0:
        pytest.skip("no file system can be mounted here")
    script = Path(__file__).parent / "soak.py"
    figures = json.loads(run("unshare", "-m", sys.executable, "-B", script, 5).stdout)
    assert figures["accepted"] >= 5 and figures["missing"] == figures["findings"] == 0
    assert figures["verified"] >= figures["accepted"] and figures["manifests"] > 1
    assert all(figures[name] > 0 for name in ("kills", "outages", "4xx", "5xx", "full_disks"))
    assert find_minio() is None or figures["bucket_records"] >= figures["accepted"]
