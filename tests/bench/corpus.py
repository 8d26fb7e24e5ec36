"""Generated mail with a realistic vocabulary, as journal records and as originals.

Words follow Zipf's law. The common ones are those of the licences that Debian ships, and the rest
are new words with the same runs of letters. Half of the mail has an HTML form, and one in ten has
a Word file or a PDF.
"""

import base64
import ctypes
import io
import itertools
import os
import random
import re
import textwrap
import time
from collections import Counter, defaultdict
from email.utils import formatdate
from pathlib import Path

import docx
from harness import BUILD
from reportlab.pdfgen.canvas import Canvas

WORDS = 60_000
PEOPLE = 2_000
DOCUMENTS = 400
RARE_WORD = "harbourage"
RARE_EVERY = 5_003
PERSON = "person700@example.com"
START = 1_767_225_600  # of 2026
YEAR = 365 * 86_400


class Writer:
    def __init__(self) -> None:
        self.random = random.Random(1)
        text = " ".join(path.read_text() for path in sorted(Path("/usr/share/common-licenses").iterdir()))
        known = [word for word, _ in Counter(re.findall("[a-z]+", text.lower())).most_common()]
        following = defaultdict(list)
        for word in known:
            for first, second, third in zip(f"^^{word}", f"^{word}", f"{word}$"):
                following[first + second].append(third)
        words = dict.fromkeys(known)
        while len(words) < WORDS:
            word = "^^"
            while not word.endswith("$"):
                word += self.random.choice(following[word[-2:]])
            if 6 < len(word) < 17:
                words[word[2:-1]] = None
        self.words = list(words)
        self.weights = list(itertools.accumulate(1 / rank for rank in range(1, WORDS + 1)))
        self.documents = [self.document(number) for number in range(DOCUMENTS)]

    def sentence(self, length: int) -> str:
        return " ".join(self.random.choices(self.words, cum_weights=self.weights, k=length)).capitalize()

    def paragraphs(self, median_words: int) -> list[str]:
        count = 1 + int(median_words / 50 * self.random.lognormvariate(0, 0.9))
        return [f"{self.sentence(25)} {self.random.randrange(100_000)}. {self.sentence(24)}." for _ in range(count)]

    def document(self, number: int) -> str:
        """A MIME part."""
        paragraphs, out = self.paragraphs(1200), io.BytesIO()
        if number % 2:
            word_file = docx.Document()
            for paragraph in paragraphs:
                word_file.add_paragraph(paragraph)
            word_file.save(out)
        else:
            canvas = Canvas(out)
            for start in range(0, len(paragraphs), 10):
                page = canvas.beginText(40, 800)
                page.textLines(textwrap.fill(" ".join(paragraphs[start : start + 10]), 90))
                canvas.drawText(page)
                canvas.showPage()
            canvas.save()
        name = f"{self.sentence(2)}.{'docx' if number % 2 else 'pdf'}"
        head = f'Content-Type: application/octet-stream; name="{name}"\nContent-Transfer-Encoding: base64\n\n'
        return head + base64.encodebytes(out.getvalue()).decode()

    def mail(self, number: int, received: int, people: list[int]) -> bytes:
        names = [f"{self.words[-1 - each].title()} {self.words[-PEOPLE - 1 - each].title()} <person{each}@example.com>" for each in people]
        paragraphs = self.paragraphs(300) + [f"The {RARE_WORD} is due."] * (number % RARE_EVERY == 0)
        body = "Content-Type: text/plain; charset=utf-8\n\n" + "\n\n".join(textwrap.fill(each) for each in paragraphs)
        if number % 4 < 2:
            html = "".join(f'<p class="MsoNormal"><span lang="EN-GB">{each}</span></p>\n' for each in paragraphs)
            body = multipart("alternative", body, f"Content-Type: text/html; charset=utf-8\n\n<html><body>{html}</body></html>")
        if has_document(number):
            body = multipart("mixed", body, self.random.choice(self.documents))
        return (
            f"Received: from mx.example.com by mail.example.com; {formatdate(received)}\n"
            f"From: {names[0]}\nTo: {', '.join(names[1:])}\nSubject: {self.sentence(5)}\n"
            f"Date: {formatdate(received)}\nMessage-ID: <{number}@example.com>\nMIME-Version: 1.0\n{body}\n"
        ).encode()


def has_document(number: int) -> bool:
    return number % 10 == 9


def multipart(kind: str, *parts: str) -> str:
    content = "".join(f"\n--{kind}\n{part}" for part in parts)
    return f"Content-Type: multipart/{kind}; boundary={kind}\n{content}\n--{kind}--\n"


class Envelope(ctypes.Structure):
    """The start of MailscribeEnvelope."""

    _fields_ = [("sender", ctypes.c_void_p), ("login", ctypes.c_void_p), ("is_local", ctypes.c_bool),
                ("recipients", ctypes.c_void_p), ("received", ctypes.c_int64)]


class Journal:
    """Calls the library, since starting the tool would take most of the time."""

    def __init__(self) -> None:
        self.library = ctypes.CDLL(str(BUILD / "lib/.libs/libmailscribe.so"))
        for name in ("mailscribe_envelope_new", "mailscribe_record_options_new", "mailscribe_journal", "g_bytes_new", "g_strdup"):
            getattr(self.library, name).restype = ctypes.c_void_p
        self.options = ctypes.c_void_p(self.library.mailscribe_record_options_new())

    def write(self, path: Path, mail: bytes, received: int, people: list[int]) -> None:
        library, pointer = self.library, ctypes.c_void_p
        sender, *recipients = (b"person%d@example.com" % each for each in people)
        envelope = Envelope.from_address(library.mailscribe_envelope_new())
        envelope.sender, envelope.received = library.g_strdup(sender), received
        for recipient in recipients:
            library.mailscribe_envelope_add_recipient(ctypes.byref(envelope), recipient, 0, None)
        content = pointer(library.g_bytes_new(mail, ctypes.c_size_t(len(mail))))
        record = pointer(library.mailscribe_journal(content, ctypes.byref(envelope), self.options, None, None))
        with open(path, "wb") as file:
            if library.mailscribe_output_write(record, file.fileno(), None) & 1 == 0:
                raise OSError(f"cannot write {path}")
        library.mailscribe_output_free(record)
        library.g_bytes_unref(content)
        library.mailscribe_envelope_free(ctypes.byref(envelope))


def fill(folder: Path, count: int) -> None:
    """Unless that is done: monthly Maildirs of a year's "records", of the "plain" ones, which have
    no document, and of the "originals" of those."""
    if (folder / "complete").exists():
        return
    writer, journal = Writer(), Journal()
    for name, month, part in itertools.product(("records", "plain", "originals"), range(1, 13), ("new", "cur", "tmp")):
        (folder / name / f".2026-{month:02}" / part).mkdir(parents=True, exist_ok=True)
    for number in range(count):
        received = START + number * YEAR // count
        people = writer.random.sample(range(PEOPLE), writer.random.choice((2, 2, 3, 5)))
        place = f"{time.strftime('.%Y-%m', time.gmtime(received))}/new/{received}.M{number}P1.mx.example.com"
        mail = writer.mail(number, received, people)
        journal.write(folder / "records" / place, mail, received, people)
        if not has_document(number):
            (folder / "originals" / place).write_bytes(mail)
            (folder / "plain" / place).unlink(missing_ok=True)
            os.link(folder / "records" / place, folder / "plain" / place)
    (folder / "complete").touch()
