"""Mails that differ in how they carry attachments. As a program, prints their records' sizes."""

import base64
import binascii
import random
import struct
import sys
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import harness  # noqa: E402

HEAD = (
    b"From: Alice <alice@example.com>\r\nTo: bob@example.com\r\nSubject: Files\r\n"
    b"Date: Mon, 2 Mar 2026 10:00:00 +0000\r\nMessage-ID: <files@example.com>\r\n"
    b"MIME-Version: 1.0\r\n"
)
TEXT = b"Content-Type: text/plain\r\n\r\nThe files are attached.\r\n"


def noise(size: int, seed: int = 0) -> bytes:
    return random.Random(seed).randbytes(size)


def prose(size: int) -> bytes:
    """Lines of words that compress about as well as real text."""
    chance = random.Random(size)
    letters = "etaoinshrdlucmfwé"
    words = ["".join(chance.choices(letters, k=chance.randint(2, 9))) for _ in range(2000)]
    lines = (" ".join(chance.choices(words, k=18)) + "\r\n" for _ in range(size // 125 + 1))
    return "".join(lines).encode()


def wrap(data: bytes, width: int = 76, end: bytes = b"\r\n") -> bytes:
    text = base64.b64encode(data)
    return b"".join(text[at : at + width] + end for at in range(0, len(text), width))


def uuencode(data: bytes, name: bytes = b"file.bin", backtick: bool = True) -> bytes:
    lines = (binascii.b2a_uu(data[at : at + 45], backtick=backtick) for at in range(0, len(data), 45))
    return (b"begin 644 " + name + b"\n" + b"".join(lines) + b"`\nend\n").replace(b"\n", b"\r\n")


def quote(data: bytes, text: bool) -> bytes:
    return binascii.b2a_qp(data, istext=text)


def part(body: bytes, encoding: bytes = b"base64", kind: bytes = b"application/pdf") -> bytes:
    return b"Content-Type: %s; name=file\r\nContent-Transfer-Encoding: %s\r\n\r\n%s" % (
        kind, encoding, body,
    )  # fmt: skip


def multipart(*parts: bytes, kind: bytes = b"mixed", boundary: bytes = b"=_outer") -> bytes:
    body = b"".join(b"--%s\r\n%s\r\n" % (boundary, each) for each in parts)
    return b'Content-Type: multipart/%s; boundary="%s"\r\n\r\n%s--%s--\r\n' % (
        kind, boundary, body, boundary,
    )  # fmt: skip


def mail(*parts: bytes, boundary: bytes = b"=_outer") -> bytes:
    return HEAD + multipart(TEXT, *parts, boundary=boundary)


def attribute(level: int, ident: int, data: bytes) -> bytes:
    checksum = struct.pack("<H", sum(data) % 65536)
    return struct.pack("<BII", level, ident, len(data)) + data + checksum


def tnef(*files: bytes) -> bytes:
    stream = b"\x78\x9f\x3e\x22\x01\x00" + attribute(1, 0x00089006, b"\0\0\1\0")
    for index, data in enumerate(files):
        stream += attribute(2, 0x00069002, b"\1\0" + b"\xff" * 4 + bytes(8))
        stream += attribute(2, 0x00018010, b"file%d.bin\0" % index) + attribute(2, 0x0006800F, data)
    return stream


def winmail(stream: bytes) -> bytes:
    return part(wrap(stream), kind=b"application/ms-tnef")


def files(size: int, each: int) -> list[bytes]:
    return [noise(each, seed) for seed in range(max(size // each, 1))]


def inner(size: int) -> bytes:
    return mail(winmail(tnef(noise(size))), boundary=b"=_inner")


def signed(size: int) -> bytes:
    content = multipart(TEXT, part(wrap(noise(size))), boundary=b"=_inner")
    signature = part(wrap(noise(300)), kind=b"application/pkcs7-signature")
    return HEAD + multipart(content, signature, kind=b"signed")


Shapes = dict[str, Callable[[int], bytes]]

WITHIN_BOUND: Shapes = {
    "base64": lambda n: mail(part(wrap(noise(n)))),
    "base64, LF line ends": lambda n: mail(part(wrap(noise(n)))).replace(b"\r\n", b"\n"),
    "base64, lines of 73 and a space": lambda n: mail(part(wrap(noise(n), 73, b" \r\n"))),
    "base64, one line": lambda n: mail(part(wrap(noise(n), 2 * n))),
    "base64, padded every 1,024 bytes": lambda n: mail(part(b"".join(map(wrap, files(n, 1024))))),
    "files of 20 KB": lambda n: mail(*(part(wrap(data)) for data in files(n, 20000))),
    "winmail.dat": lambda n: mail(winmail(tnef(*files(n, n // 4)))),
    "winmail.dat, cut short": lambda n: mail(winmail(tnef(noise(n))[:-100])),
    "winmail.dat, half unreadable": lambda n: mail(winmail(tnef(noise(n // 2)) + b"\2" + noise(n // 2, 1))),
    "winmail.dat in attached mail": lambda n: mail(b"Content-Type: message/rfc822\r\n\r\n" + inner(n)),
    "the same, in base64": lambda n: mail(part(wrap(inner(n)), kind=b"message/rfc822")),
    "uuencoded part": lambda n: mail(part(uuencode(noise(n), backtick=False), b"x-uuencode")),
    "uuencoded winmail.dat in the text": lambda n: HEAD + TEXT + uuencode(tnef(noise(n))),
    "quoted-printable, binary": lambda n: mail(part(quote(noise(n), False), b"quoted-printable")),
}

BEYOND_BOUND: Shapes = {
    "quoted-printable, text": lambda n: mail(part(quote(prose(n), True), b"quoted-printable")),
    "7-bit or 8-bit, not encoded": lambda n: mail(part(prose(n), b"8bit")),
    "S/MIME, clear-signed": signed,
    "files of 2 KB": lambda n: mail(*(part(wrap(data)) for data in files(n, 2000))),
    "an HTML body, no attachment": lambda n: HEAD + b"Content-Type: text/html\r\n\r\n" + prose(n),
}


def record(message: bytes, *others: str) -> bytes:
    options = ("--from", "alice@example.com", "--rcpt", ",".join(["bob@example.com", *others]))
    return harness.run(harness.CLI, "journal", *options, input=message).stdout


if __name__ == "__main__":
    print("| 2 MB of attachments as | Record / mail |\n|---|---|")
    for name, make in (WITHIN_BOUND | BEYOND_BOUND).items():
        sample = make(2_000_000)
        print(f"| {name} | {len(record(sample)) / len(sample):.2f} |")
