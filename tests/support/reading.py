"""Looks at converted mail through Python's email package."""

from email.message import EmailMessage
from typing import cast

import harness


def convert(source: bytes, *options: str) -> bytes:
    """Where TNEF is left, also checks that a second conversion changes nothing."""
    once = harness.run(harness.CLI, "convert", *options, input=source).stdout
    if once != source and b"/ms-tnef" in once:
        assert harness.run(harness.CLI, "convert", *options, input=once).stdout == once
    return once


def converted(source: bytes) -> EmailMessage:
    mail = harness.parse(convert(source))
    assert [defect for part in mail.walk() for defect in part.defects] == []
    return mail


def children(part: EmailMessage) -> list[EmailMessage]:
    return cast(list[EmailMessage], part.get_payload())


def shape(part: EmailMessage) -> str:
    """The tree by subtypes: mixed(alternative(plain html) pdf)."""
    if not part.is_multipart():
        return part.get_content_subtype()
    return f"{part.get_content_subtype()}({' '.join(map(shape, children(part)))})"


def files(mail: EmailMessage) -> list[tuple[str, bytes]]:
    return [
        (name, cast(bytes, part.get_payload(decode=True)))
        for part in mail.walk()
        if (name := part.get_filename()) and not part.is_multipart()
    ]


def parts(mail: EmailMessage, content_type: str) -> list[EmailMessage]:
    return [part for part in mail.walk() if part.get_content_type() == content_type]


def bodies(mail: EmailMessage, subtype: str = "plain") -> list[str]:
    found = parts(mail, f"text/{subtype}")
    return [part.get_content().replace("\r\n", "\n") for part in found if not part.get_filename()]


def is_fit_for_smtp(mail: bytes, width: int = 998) -> bool:
    return mail.isascii() and b"\0" not in mail and max(map(len, mail.splitlines())) <= width
