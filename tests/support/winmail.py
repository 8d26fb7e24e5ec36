"""Builds TNEF streams and the mail around them, without any of the code under test."""

import base64
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

SIGNATURE = bytes.fromhex("789f3e22")
IID_MESSAGE = bytes.fromhex("0703020000000000c000000000000046")

IMPORTANCE, CLASS, SUBJECT, SUBMIT_TIME = 0x0017, 0x001A, 0x0037, 0x0039
AUTHOR_NAME, AUTHOR_TYPE, AUTHOR_ADDRESS, AUTHOR_SMTP = 0x0042, 0x0064, 0x0065, 0x5D02
TRANSPORT_HEADERS, RECIPIENT_TYPE, MESSAGE_ID = 0x007D, 0x0C15, 0x1035
BODY, RTF, HTML, NATIVE_BODY, INTERNET_CODEPAGE = 0x1000, 0x1009, 0x1013, 0x1016, 0x3FDE
DISPLAY_NAME, ADDRESS_TYPE, ADDRESS, SMTP_ADDRESS = 0x3001, 0x3002, 0x3003, 0x39FE
MODIFIED, DATA, ENCODING, METHOD, NAME = 0x3008, 0x3701, 0x3702, 0x3705, 0x3707
POSITION, PATH, MIME_TAG, CONTENT_ID, LOCATION = 0x370B, 0x370D, 0x370E, 0x3712, 0x3713

HEAD = (
    b"From: Alice <alice@example.com>\nTo: Bob <bob@example.org>\nSubject: Outer\n"
    b"Date: Mon, 15 Jan 2024 10:30:00 +0000\nMIME-Version: 1.0\n"
)
PNG = b"\x89PNG\r\n\x1a\n" + bytes(range(40))


@dataclass
class Ansi:
    """An 8-bit string."""

    text: bytes


@dataclass
class Embedded:
    stream: bytes


Value = int | str | bytes | datetime | Ansi | Embedded
Props = Mapping[int, Value]


def _sized(data: bytes) -> bytes:
    return struct.pack("<II", 1, len(data)) + data + bytes(-len(data) % 4)


def _typed(value: Value) -> tuple[int, bytes]:
    if isinstance(value, int):
        return 0x0003, struct.pack("<i", value)
    if isinstance(value, datetime):
        return 0x0040, struct.pack("<Q", (int(value.timestamp()) + 11644473600) * 10**7)
    if isinstance(value, str):
        return 0x001F, _sized((value + "\0").encode("utf-16le"))
    if isinstance(value, Ansi):
        return 0x001E, _sized(value.text + b"\0")
    if isinstance(value, Embedded):
        return 0x000D, _sized(IID_MESSAGE + value.stream)
    return 0x0102, _sized(value)


def _props(props: Props) -> bytes:
    out = struct.pack("<I", len(props))
    for tag, value in props.items():
        kind, data = _typed(value)
        out += struct.pack("<HH", kind, tag) + data
    return out


def _attribute(level: int, name: int, data: bytes) -> bytes:
    return struct.pack("<BII", level, name, len(data)) + data + struct.pack("<H", sum(data) % 65536)


def tnef(
    props: Props | None = None,
    attachments: Iterable[Props] = (),
    recipients: Iterable[Props] = (),
    codepage: int = 1252,
) -> bytes:
    out = SIGNATURE + b"\1\0" + _attribute(1, 0x00089006, struct.pack("<I", 0x10000))
    out += _attribute(1, 0x00069007, struct.pack("<II", codepage, 0))
    if rows := [_props(row) for row in recipients]:
        out += _attribute(1, 0x00069004, struct.pack("<I", len(rows)) + b"".join(rows))
    out += _attribute(1, 0x00069003, _props({CLASS: "IPM.Note", **(props or {})}))
    for attachment in attachments:
        out += _attribute(2, 0x00069002, struct.pack("<HiHHI", 1, -1, 0, 0, 0))
        out += _attribute(2, 0x00069005, _props({METHOD: 1, **attachment}))
    return out


def file(name: str, data: bytes = b"data") -> dict[int, Value]:
    return {NAME: name, DATA: data}


def message(stream: bytes) -> dict[int, Value]:
    return {METHOD: 5, DATA: Embedded(stream)}


def html(markup: str) -> dict[int, Value]:
    return {HTML: markup.encode(), INTERNET_CODEPAGE: 65001}


def rtf(source: bytes) -> dict[int, Value]:
    return {RTF: struct.pack("<II4sI", len(source) + 12, len(source), b"MELA", 0) + source}


def text_part(text: str, subtype: str = "plain") -> bytes:
    return f"Content-Type: text/{subtype}; charset=utf-8\n\n{text}".encode()


def encoded_part(data: bytes, content_type: str = "application/ms-tnef") -> bytes:
    head = f"Content-Type: {content_type}\nContent-Transfer-Encoding: base64\n\n"
    return head.encode() + base64.encodebytes(data)


def multipart(*parts: bytes, subtype: str = "mixed", boundary: str = "outer") -> bytes:
    line = f"--{boundary}".encode()
    head = f'Content-Type: multipart/{subtype}; boundary="{boundary}"\n\n'.encode()
    return head + b"".join(line + b"\n" + part + b"\n" for part in parts) + line + b"--\n"


def mail(stream: bytes, text: str = "Hello Bob") -> bytes:
    """As Outlook sends it."""
    return HEAD + multipart(text_part(text), encoded_part(stream))


def storage(streams: Mapping[str, bytes]) -> bytes:
    """A compound file. Names come shortest first, and each stream is padded to 4096 bytes."""
    free, last, sectors = 0xFFFFFFFF, 0xFFFFFFFE, 8

    def entry(name: str, kind: int, right: int, child: int, start: int, size: int) -> bytes:
        wide = (name + "\0").encode("utf-16le")
        return struct.pack("<64sHBB3I36xIQ", wide, len(wide), kind, 1, free, right, child, start, size)

    table, entries = [0xFFFFFFFD, last], entry("Root Entry", 5, free, 1, last, 0)
    for number, name in enumerate(streams, 1):
        entries += entry(name, 2, number + 1 if number < len(streams) else free, free, len(table), 4096)
        table += [*range(len(table) + 1, len(table) + sectors), last]
    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9I", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, last, 0, last, 0, 0
    )
    blocks = [head.ljust(512, b"\xff"), struct.pack(f"<{len(table)}I", *table).ljust(512, b"\xff")]
    blocks += [entries.ljust(512, b"\0"), *(data.ljust(4096, b"\0") for data in streams.values())]
    return b"".join(blocks)
