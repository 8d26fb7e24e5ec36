"""Generated mail for the benchmarks. The same arguments give the same bytes."""

import random
import tempfile
import textwrap
from email.message import EmailMessage
from pathlib import Path

from harness import MAKE_SAMPLE, run

KB = 1000
MB = 1000 * KB
BASE64_GROWTH = 4 / 3 * 78 / 76
WORDS = "the quarterly figures for our northern region are attached please review them by Friday"


def prose(size: int, seed: int = 0) -> str:
    return textwrap.fill(" ".join(random.Random(seed).choices(WORDS.split(), k=size // 6)))


def plain_mail(size: int) -> bytes:
    """Text and HTML of 3 KB each, and an attachment that makes up the size."""
    mail = EmailMessage()
    mail["From"] = "Alice <alice@example.com>"
    mail["To"] = "Bob <bob@example.com>"
    mail["Subject"] = "Quarterly report"
    mail["Date"] = "Mon, 15 Jan 2024 10:30:00 +0000"
    mail["Message-ID"] = "<plain@example.com>"
    mail.set_content(prose(3 * KB))
    mail.add_alternative(f"<html><body><p>{prose(3 * KB)}</p></body></html>", subtype="html")
    data = random.Random(size).randbytes(int((size - len(mail.as_bytes())) / BASE64_GROWTH))
    mail.add_attachment(data, "application", "pdf", filename="report.pdf")
    return mail.as_bytes()


def tnef_mail(*attachment_sizes: int, options: tuple[str, ...] = ()) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["--body", prose(3 * KB), *options]
        for index, size in enumerate(attachment_sizes):
            path = Path(folder) / f"file{index}.pdf"
            path.write_bytes(random.Random(size).randbytes(size))
            arguments += ["--attach", str(path)]
        return run(MAKE_SAMPLE, *arguments).stdout


def tnef_mail_of_size(size: int) -> bytes:
    return tnef_mail(int(size / BASE64_GROWTH) - 6 * KB)
