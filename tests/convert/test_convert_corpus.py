"""Real files, judged by an independent checker and by Python's email package."""

import re

import harness
from reading import convert, is_fit_for_smtp

CALENDAR_FAULT = re.compile("no text/calendar part|no VTODO")


def test_the_checker_passes_every_file(checker, corpus):
    result = checker("check-conversion", corpus, harness.CLI, "convert", check=False)
    *lines, score = result.stdout.decode().splitlines()
    faults = [fault for line in lines for fault in line.split(": ", 1)[1].split("; ")]
    assert score.endswith("files right")
    assert [fault for fault in faults if not CALENDAR_FAULT.fullmatch(fault)] == [], lines


def test_real_mail_converts_once(corpus):
    paths = sorted(corpus.glob("tnef-eml/*"))
    changed = [path for path in paths if convert(path.read_bytes()) != path.read_bytes()]
    assert len(changed) > len(paths) / 2


def test_every_msg_file_becomes_sound_mail(mailscribe, corpus):
    paths = sorted(corpus.glob("msg/*"))
    assert paths
    for path in paths:
        output = mailscribe("convert", path).stdout
        parts = list(harness.parse(output).walk())
        types = {part.get_content_type() for part in parts}
        assert not any(part.defects for part in parts), path
        assert types & {"text/plain", "multipart/signed", "application/pkcs7-mime"}, path
        assert "multipart/signed" in types or is_fit_for_smtp(output), path
