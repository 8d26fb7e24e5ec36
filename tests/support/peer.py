"""The MTA's side of the milter protocol, for tests that must stop at an exact step."""

import socket
import struct
from pathlib import Path

from harness import LOOPBACK, PATIENCE

ALL_ACTIONS = 0x1FF
ALL_FLAGS = 0x1FFFFF
LEADING_SPACE = 0x100000
UNANSWERED = {b"C": 0x1000, b"M": 0x4000, b"R": 0x8000, b"L": 0x80, b"B": 0x80000}
CHUNK = 65535


class Peer:
    """`address` is a unix socket or a port. Answers are the protocol's letters: c is "go on"."""

    def __init__(
        self, address: Path | int, offered: int = ALL_FLAGS, name: bytes = b"", actions: int = ALL_ACTIONS,
        client: str = "192.0.2.1",
    ) -> None:
        self.socket = socket.socket(socket.AF_INET if isinstance(address, int) else socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        self.socket.connect((LOOPBACK, address) if isinstance(address, int) else str(address))
        self.changes: list[tuple[bytes, bytes]] = []
        self.send(b"O", struct.pack("!III", 6, actions, offered))
        self.flags: int = struct.unpack("!III", self.receive()[1][:12])[2]
        self.send(b"D", b"Cj\0mta.example.com\0" + (b"v\0" + name + b"\0" if name else b""))
        self.step(b"C", b"client.example.com\x004\x00\x19" + client.encode() + b"\0")

    def send(self, command: bytes, data: bytes = b"") -> None:
        self.socket.sendall(struct.pack("!I", len(data) + 1) + command + data)

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self.socket.recv(size - len(data))):
                raise ConnectionError("the milter closed the connection")
            data += more
        return data

    def receive(self) -> tuple[bytes, bytes]:
        packet = self._read(struct.unpack("!I", self._read(4))[0])
        return packet[:1], packet[1:]

    def step(self, command: bytes, data: bytes) -> bytes:
        self.send(command, data)
        return b"c" if self.flags & UNANSWERED[command] else self.receive()[0]

    def begin(self, sender: bytes = b"<alice@example.com>", login: bytes = b"") -> bytes:
        self.send(b"D", b"M{auth_authen}\0" + login + b"\0")
        return self.step(b"M", sender + b"\0")

    def content(self, mail: bytes, *recipients: bytes) -> None:
        """`mail` has CRLF line ends. A recipient's parameters follow it after a NUL."""
        head, _, body = mail.partition(b"\r\n\r\n")
        for recipient in recipients or (b"<bob@example.com>",):
            self.step(b"R", recipient + b"\0")
        for field in head.replace(b"\r\n\t", b"\n\t").replace(b"\r\n ", b"\n ").split(b"\r\n"):
            name, _, value = field.partition(b":")
            value = value if self.flags & LEADING_SPACE else value.removeprefix(b" ")
            self.step(b"L", name + b"\0" + value + b"\0")
        for start in range(0, len(body), CHUNK):
            self.step(b"B", body[start : start + CHUNK])

    def end(self) -> None:
        self.send(b"D", b"Ei\0QUEUE1\0")
        self.send(b"E")

    def verdict(self) -> bytes:
        """c, or the SMTP code. What came before it is in `changes`."""
        self.changes = []
        while (packet := self.receive())[0] not in b"cty":
            self.changes.append(packet)
        return packet[1][:3] or packet[0]

    def submit(self, mail: bytes, *recipients: bytes) -> bytes:
        self.begin()
        return self.complete(mail, *recipients)

    def complete(self, mail: bytes, *recipients: bytes) -> bytes:
        self.content(mail, *recipients)
        self.end()
        return self.verdict()

    def new_body(self) -> bytes:
        return b"".join(data for command, data in self.changes if command == b"b")

    def __enter__(self) -> "Peer":
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()
