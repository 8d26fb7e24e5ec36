"""A second writer of signed records and manifests, from docs/formats.md.

It shares no code with the product, and can make an archive of any age or size.
"""

import base64
import hashlib
import re
import time
from email.utils import formatdate

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def iso(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def relaxed(field: bytes) -> bytes:
    name, _, value = field.partition(b":")
    return name.lower() + b":" + b" ".join(value.split())


class Signer:
    def __init__(self, node: str = "old.example.com/1", seed: bytes = bytes(range(32))) -> None:
        self.node = node
        self.key = Ed25519PrivateKey.from_private_bytes(seed)
        raw = self.key.public_key().public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)
        self.id = sha256(node.encode() + b"\n\x01" + raw)[:4]
        self.verifier = f"{node}+{self.id.hex()}+" + b64(b"\x01" + raw)

    def sign(self, record: bytes, identifier: str, received: int) -> tuple[bytes, str]:
        """The record under a new Message-ID, signed, and its entry. `received` is its Date."""
        head, _, body = record.partition(b"\r\n\r\n")
        head = re.sub(rb"(?m)^Message-ID:\s+\S+", f"Message-ID: {identifier}".encode(), head)
        head = re.sub(rb"(?m)^Date: [^\r]*", f"Date: {formatdate(received).replace('-0000', '+0000')}".encode(), head)
        fields = [relaxed(field) for field in re.split(rb"\r\n(?![ \t])", head)]
        names = ":".join(2 * [field.partition(b":")[0].decode() for field in fields])
        body_hash = b64(sha256(body.rstrip(b"\r\n") + b"\r\n"))
        tags = (
            "DKIM-Signature: v=1; a=ed25519-sha256; c=relaxed/simple; d=mailscribe.invalid;"
            f" s=mailscribe-{self.id.hex()}; h={names}; bh={body_hash}; b="
        ).encode()
        header_hash = sha256(b"\r\n".join([*fields, relaxed(tags)]))
        signature = self.key.sign(header_hash)
        entry = f"record {iso(received)} {b64(sha256(header_hash + signature))} {identifier}\n"
        return tags + b64(signature).encode() + b"\r\n" + head + b"\r\n\r\n" + body, entry

    def note(self, text: str) -> bytes:
        return f"{text}\n\u2014 {self.node} {b64(self.id + self.key.sign(text.encode()))}\n".encode()


class Chain:
    def __init__(self, signer: Signer, since: int, destination: str = "maildir:/old") -> None:
        self.signer, self.since, self.destination = signer, since, destination
        self.number = 0
        self.previous = ""

    def manifest(self, made: int, entries: str = "", closing: bool = False) -> bytes:
        self.number += 1
        text = (
            f"mailscribe-note 1\nkind manifest\nnode {self.signer.node}\ntime {iso(made)}\n"
            f"destination {self.destination}\nsince {iso(self.since)}\nnumber {self.number}\n"
            f"{self.previous}{entries}" + f"closed {self.destination} {self.number}\n" * closing
        )
        self.previous = f"previous {b64(sha256(text.encode()))}\n"
        return self.signer.note(text)
