"""Real files, judged by an independent checker and by Python's email package."""

import re
from collections import Counter

import harness
import viewer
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


def words_of(mail):
    text = viewer.of_mail(mail).text
    return Counter(re.findall(r"[a-z]{3,}", re.sub(r"(?ms)^begin \d+ .*?^end\r?$|<http://\S+>", "", text).lower()))


def test_real_mail_shows_all_its_words_and_no_second_text(corpus):
    for path in sorted(corpus.glob("tnef-eml/*")):
        before, after = words_of(path.read_bytes()), words_of(convert(path.read_bytes()))
        assert set(before) <= set(after), path
        assert not before or any(after[word] < 2 * count for word, count in before.items()), path
