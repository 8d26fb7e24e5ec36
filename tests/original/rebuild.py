"""Rebuilds the mail inside a .msg from docs/formats.md alone: it shares no code with mailscribe.

usage: rebuild.py FILE.msg > MAIL
"""

import base64
import hashlib
import io
import struct
import sys
import uuid
import zlib
from collections.abc import Iterator
from typing import Any

import olefile

OURS = uuid.UUID("7C1F5B9E-3A64-4D82-B0C7-E95D2A48F613")
PUBLIC_STRINGS = uuid.UUID("00020329-0000-0000-C000-000000000046")
APPOINTMENT = uuid.UUID("00062002-0000-0000-C000-000000000046")
TYPES = {"s": 0x001F, "b": 0x0102, "i": 0x0003, "f": 0x000B, "t": 0x0040}
SCALAR_SIZES = {"i": 4, "f": 1, "t": 8}
MESSAGE_FIELDS = """001As 0037s 003Ds 0E1Ds 0042s 0065s 5D02s 0041b 0C1As 0C1Fs 5D01s 0C19b 004Fb
    0E04s 0E03s 0E02s 0039t 0E06t 0017i 0036i 1035s 007Ds 1000s 1013b 1009b"""
APPOINTMENT_FIELDS = "8208s 820Dt 820Et"
RECIPIENT_FIELDS = "0C15i 3001s 3003s 39FEs 0FFFb"
ATTACHMENT_FIELDS = "3001s 3707s 3704s 3712s 7FFEf 3701b"


class Storage:
    """A message, a row or an OLE object. `header` is the size of its property stream's header."""

    def __init__(self, file: "MsgFile", entry: Any, header: int = 8) -> None:
        self.file, self.entry, self.header = file, entry, header

    def child(self, name: str, header: int = 8) -> "Storage":
        return Storage(self.file, self.entry.kids_dict[name.lower()], header)

    def has(self, name: str) -> bool:
        return name.lower() in self.entry.kids_dict

    def stream(self, name: str) -> bytes:
        entry = self.entry.kids_dict.get(name.lower())
        if entry is None or entry.size == 0:
            return b""
        return bytes(self.file.ole._open(entry.isectStart, entry.size).read())

    def value(self, ident: int, kind: str) -> bytes:
        return self.stream(f"__substg1.0_{ident:04X}{TYPES[kind]:04X}")

    def data(self, ident: int, kind: str) -> bytes:
        """A binary value, or a string in UTF-8."""
        value = self.value(ident, kind)
        return value.decode("utf-16le").encode() if kind == "s" else value

    def scalar(self, ident: int, kind: str) -> int:
        entries = self.stream("__properties_version1.0")[self.header :]
        for tag, _, value in struct.iter_unpack("<II8s", entries):
            if tag == ident << 16 | TYPES[kind]:
                return int.from_bytes(value[: SCALAR_SIZES[kind]], "little")
        return 0

    def rows(self, prefix: str) -> list["Storage"]:
        return [self.child(name) for name in sorted(self.entry.kids_dict) if name.startswith(prefix)]


class Message:
    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.recipients = storage.rows("__recip")
        self.attachments = storage.rows("__attach")
        count = storage.scalar(storage.file.named(OURS, "Continuations"), "i")
        own = len(self.attachments) - count
        self.attachments, continuations = self.attachments[:own], self.attachments[own:]
        for row in continuations:
            more = MsgFile(row.value(0x3701, "b")).message
            self.recipients += more.recipients
            self.attachments += more.attachments


def embedded(row: Storage) -> Message:
    return Message(row.child("__substg1.0_3701000D", header=24))


class MsgFile:
    def __init__(self, data: bytes) -> None:
        self.ole = olefile.OleFileIO(io.BytesIO(data))
        root = Storage(self, self.ole.root, header=32)
        table = root.child("__nameid_version1.0")
        guids, entries, strings = (table.value(ident, "b") for ident in (2, 3, 4))
        guids = bytes(32) + PUBLIC_STRINGS.bytes_le + guids  # the first three sets are not stored
        self.names: dict[tuple[uuid.UUID, int | str], int] = {}
        for name, kind, index in struct.iter_unpack("<IHH", entries):
            if kind & 1:
                (size,) = struct.unpack_from("<I", strings, name)
                name = strings[name + 4 : name + 4 + size].decode("utf-16le")
            self.names[uuid.UUID(bytes_le=guids[(kind >> 1) * 16 :][:16]), name] = 0x8000 + index
        self.whole: set[tuple[int, int]] = set()  # the storages and ids of what WHOLE has named
        self.message = Message(root)

    def named(self, guid: uuid.UUID, name: int | str) -> int:
        return self.names.get((guid, name), 0xFFFF)

    def stored_original(self) -> bytes:
        return self.message.storage.value(self.named(OURS, "Original"), "b")


class Reader(io.BytesIO):
    def number(self) -> int:
        value = shift = 0
        while (byte := self.read(1)[0]) >= 0x80:
            value |= (byte & 0x7F) << shift
            shift += 7
        return value | byte << shift

    def string(self) -> bytes:
        return self.read(self.number())


def addressed(program: Reader, message: Message, whole: bool = False) -> bytes:
    rows = [program.number() for _ in range(program.number())]
    ident = program.number()
    path = [program.string().decode() for _ in range(program.number())]
    owner = message.storage
    for index in rows[:-1]:
        message = embedded(message.attachments[index])
    if rows:
        owner = message.attachments[rows[-1]]
        if not 0x3700 <= ident <= 0x37FF:
            owner = embedded(owner).storage
    if not path:
        if whole:
            owner.file.whole.add((id(owner.entry), ident))
        return owner.data(ident, "b") or owner.data(ident, "s")
    for name in [f"__substg1.0_{ident:04X}000D", *path[:-1]]:
        owner = owner.child(name)
    return owner.stream(path[-1])


def coded(coding: int, escaped: bytes, data: bytes) -> bytes:
    if coding == 0:
        return data
    if coding == 1:
        return base64.b64encode(data)
    if coding == 4:
        forms = [b"=%02X" % b if escaped[b // 8] >> b % 8 & 1 else bytes([b]) for b in range(256)]
        return b"".join(forms[byte] for byte in data)
    data += bytes(-len(data) % 3)
    groups = (int.from_bytes(data[at : at + 3], "big") for at in range(0, len(data), 3))
    text = bytes(32 + (group >> shift & 63) for group in groups for shift in (18, 12, 6, 0))
    return text.replace(b" ", b"`") if coding == 2 else text


def laid_out(layout: bytes, text: bytes) -> Iterator[bytes]:
    steps, at = Reader(layout), 0
    while steps.tell() < len(layout):
        rounds, keep, drop, insert = steps.number(), steps.number(), steps.number(), steps.string()
        for _ in range(rounds):
            yield text[at : at + keep] + insert
            at += keep + drop
    if at != len(text):
        raise ValueError("a layout does not use up its text")


def sequence(program: Reader, message: Message) -> Iterator[bytes]:
    while op := program.read(1)[0]:
        if op == 1:
            yield program.string()
        elif op == 2:
            value, offset = addressed(program, message), program.number()
            yield value[offset : offset + program.number()]
        elif op == 4:
            yield addressed(program, message, whole=True)
        else:
            coding = program.read(1)[0]
            escaped = program.read(32 if coding == 4 else 0)
            layout = program.string()
            data = b"".join(sequence(program, message))
            yield from laid_out(layout, coded(coding, escaped, data))


def count(value: int) -> bytes:
    return value.to_bytes(8, "little")


def counted(data: bytes) -> bytes:
    return count(len(data)) + data


def digested_fields(owner: Storage, fields: str, guid: uuid.UUID | None = None) -> Iterator[bytes]:
    for field in fields.split():
        ident, kind = int(field[:4], 16), field[4]
        if guid is not None:
            ident = owner.file.named(guid, ident)
        if kind in SCALAR_SIZES:
            yield count(owner.scalar(ident, kind))
        elif (id(owner.entry), ident) in owner.file.whole:
            yield count(len(owner.data(ident, kind)))
        else:
            yield counted(owner.data(ident, kind))


def digested_storage(storage: Storage) -> Iterator[bytes]:
    yield count(len(storage.entry.kids))
    for kid in sorted(storage.entry.kids, key=lambda kid: (len(kid.name), kid.name.upper())):
        yield counted(kid.name.encode())
        if kid.entry_type == olefile.STGTY_STORAGE:
            yield count(1)
            yield from digested_storage(storage.child(kid.name))
        else:
            yield count(0) + counted(storage.stream(kid.name))


def digested(message: Message) -> Iterator[bytes]:
    yield from digested_fields(message.storage, MESSAGE_FIELDS)
    yield from digested_fields(message.storage, APPOINTMENT_FIELDS, APPOINTMENT)
    yield count(len(message.recipients))
    for row in message.recipients:
        yield from digested_fields(row, RECIPIENT_FIELDS)
    yield count(len(message.attachments))
    for row in message.attachments:
        yield from digested_fields(row, ATTACHMENT_FIELDS)
        if row.scalar(0x3705, "i") == 5:
            yield count(1)
            yield from digested(embedded(row))
        elif row.has("__substg1.0_3701000D"):
            yield count(2)
            yield from digested_storage(row.child("__substg1.0_3701000D"))
        else:
            yield count(0)


def rebuild(data: bytes) -> bytes:
    """Raises ValueError unless the mail and the properties digest are as stored."""
    file = MsgFile(data)
    stored = file.stored_original()
    if int.from_bytes(stored[:4], "little") not in (1, 2):
        raise ValueError("there is no stored original of version 1 or 2")
    compression, size, program_size, digest, properties_digest = struct.unpack_from("<4xIQQ32s32s", stored)
    program = zlib.decompress(stored[88:]) if compression == 1 else stored[88:]
    mail = b"".join(sequence(Reader(program), file.message))
    if (len(program), len(mail), hashlib.sha256(mail).digest()) != (program_size, size, digest):
        raise ValueError("the mail does not match its digest")
    if hashlib.sha256(b"".join(digested(file.message))).digest() != properties_digest:
        raise ValueError("the message does not match its digest")
    return mail


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as source:
        sys.stdout.buffer.write(rebuild(source.read()))
