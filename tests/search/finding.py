"""What the tests of queries and of the index share."""

import io
import json
import re
import zipfile
from email.message import EmailMessage

from harness import CLI, run


def mail(subject: str = "Note", body: str = "Hello.", html: str | None = None, files: dict[str, bytes] | None = None, **headers: str) -> bytes:
    message = EmailMessage()
    for name, value in ({"From": "ann@example.com", "To": "bob@example.com", "Subject": subject} | headers).items():
        message[name.replace("_", "-")] = value
    message.set_content(html or body, subtype="html" if html else "plain")
    for name, content in (files or {}).items():
        message.add_attachment(content, "application", "octet-stream", filename=name)
    return bytes(message)


def record(original: bytes, form: str = "msg", received: str = "2026-03-03T09:00:00Z", *options: str) -> bytes:
    envelope = options or ("--from=ann@example.com", "--rcpt=bob@example.com")
    return run(CLI, "journal", f"--format={form}", f"--received={received}", *envelope, input=original).stdout


def zipped(members: dict[str, bytes]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def mbox(*messages: bytes) -> bytes:
    quoted = (re.sub(rb"(?m)^(>*From )", rb">\1", message) for message in messages)
    return b"".join(b"From x Tue Mar  3 09:00:00 2026\n" + message + b"\n" for message in quoted)


def subjects(*arguments: object) -> list[str]:
    return sorted(found["subject"] for found in json.loads(run(CLI, "search", "--json", *arguments).stdout))


ENCRYPTED = "-----BEGIN PGP MESSAGE-----\n\nhQEMA0fLx0Yx\n-----END PGP MESSAGE-----\n"
UNKNOWN = bytes(range(256)) * 8
