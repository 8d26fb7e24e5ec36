"""scripts/demo, after its build."""

import re
import sys
from pathlib import Path

import pytest

from harness import SOURCE, parse, run


@pytest.mark.root
@pytest.mark.parametrize("own_mail", [False, True])
def test_the_demo_shows_both_jobs_and_leaves_the_files(own_mail, sample, tmp_path):
    (tmp_path / "own.eml").write_bytes(b"From a Mon\n" + sample("--subject", "My own"))
    arguments = [tmp_path / "own.eml"] if own_mail else []
    env = {"PYTHONPATH": str(SOURCE / "tests/support"), "TMPDIR": str(tmp_path)}
    shown = run(sys.executable, "-B", SOURCE / "scripts/demo.py", *arguments, env=env).stdout.decode()

    before, after, envelope, msg, audit, edited, search, export = shown.split("\n== ")[-8:]
    assert "winmail.dat" in before and "winmail.dat" not in after
    assert "Grüße.txt" in after and "Grüße.txt" in msg
    assert "Bcc: hidden@example.com" in envelope
    assert "1 intact" in audit and "exit status 0" in audit
    assert "altered: edited/new/" in edited and "exit status 65" in edited
    assert "Grüße.txt, text: Viele Grüße aus [Köln]" in search and "1 of 1 record exported" in export
    assert "<mark>Köln</mark>" in Path(shown.split()[-1]).read_text()
    delivered = (Path(re.search(r"are in (.*):", shown)[1]) / "after.eml").read_bytes()
    assert parse(delivered)["Subject"] == ("My own" if own_mail else "Quarterly report")
    assert b"hidden@" not in delivered
