"""Real files, judged by an independent checker and by Python's email package."""

import harness
from reading import convert, is_fit_for_smtp


def test_the_checker_passes_every_file(checker, corpus):
    score = checker("check-conversion", corpus, harness.CLI, "convert").stdout.split()
    assert score[0] == score[2] != b"0"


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
