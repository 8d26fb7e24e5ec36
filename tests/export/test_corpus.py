"""Real files, judged by an independent checker and by Python's email package."""

import re
from collections import Counter

import conversion_score
import harness
import olefile
import viewer
import winmail as w
from reading import convert, converted, is_fit_for_smtp, shape

BODY_STREAM = "__substg1.0_1000001F"


def test_the_checker_passes_every_file(corpus):
    faults = conversion_score.judge(corpus, [harness.CLI, "convert"])
    assert faults and {name: found for name, found in faults.items() if found} == {}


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
    text = re.sub(r"(?ms)^begin \d+ .*?^end\r?$|<\w+:[^>]+>|\[cid:\S+\]", "", viewer.of_mail(mail).text)
    return re.findall(r"[^\W\d_]{3,}", text.lower())


def repeated_phrases(before, after):
    """The runs of five words, or of all if there are fewer, that `after` has more often than `before`."""
    length = min(len(before), 5)
    old, new = (Counter(zip(*(words[i:] for i in range(length)))) for words in (before, after))
    return [phrase for phrase in old if new[phrase] > old[phrase]]


def test_real_mail_shows_all_its_words_and_no_second_text(corpus):
    paths = sorted(corpus.glob("tnef-eml/*"))
    assert paths
    for path in paths:
        before, after = words_of(path.read_bytes()), words_of(convert(path.read_bytes()))
        assert set(before) <= set(after), path
        assert repeated_phrases(before, after) == [], path


def forms_of(corpus, mailscribe):
    """The name, plain text and HTML of each real message that has both."""
    for path in sorted([*corpus.glob("msg/*"), *corpus.glob("mime/*")]):
        mail = harness.parse(mailscribe("convert", path).stdout)
        plain, page = mail.get_body(["plain"]), mail.get_body(["html"])
        if plain is None or page is None:
            continue
        text = plain.get_content()
        if path.parent.name == "msg":  # as Outlook wrote it, which conversion may have bettered
            with olefile.OleFileIO(path) as file:
                if file.exists(BODY_STREAM):
                    text = file.openstream(BODY_STREAM).read().decode("utf-16le").rstrip("\0")
        if text.strip():
            yield path.name, text, page.get_content()


def test_real_text_is_shown_once_beside_its_html_unless_a_word_differs(corpus, mailscribe):
    pairs = list(forms_of(corpus, mailscribe))
    assert len(pairs) > 20
    doubled = []
    for name, text, page in pairs:
        stream = w.tnef(w.html(page))
        if shape(converted(w.mail(stream, text))).startswith("mixed(plain "):
            doubled.append(name)
        # Between two words of a sentence, and in no note.
        bare = re.sub(r"<[^>]*>|\[[^]]*\]", lambda note: "#" * len(note[0]), text)
        for gap in list(re.finditer(r"(?<=[a-z]{2}) (?=[a-z]{2})", bare))[:40:8]:
            changed = f"{text[:gap.start()]} nevermore{text[gap.start():]}"
            assert "nevermore" in viewer.of_mail(convert(w.mail(stream, changed))).text, name
    # In these two, the text has other words than the HTML.
    assert doubled == ["ActiveSync--invitation_one.eml", "set-of-emails--lhost-exchange2007-01.eml"]
