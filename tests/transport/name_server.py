"""A DNS server on loopback that answers from a dictionary, and asks nobody else."""

import socket
import socketserver
import struct
import threading

from harness import LOOPBACK, free_port

A, MX = 1, 15
SERVFAIL, NXDOMAIN = 2, 3
AUTHORITATIVE_ANSWER = 0x8580
HEADER_SIZE = 12
# An A record is an address, and an MX record a preference and a host. A number is an error code.
Zone = dict[str, int | list[str | tuple[int, str]]]


def _encode_name(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".") if label) + b"\0"


def _encode_record(record: str | tuple[int, str]) -> tuple[int, bytes]:
    if isinstance(record, str):
        return A, socket.inet_aton(record)
    return MX, struct.pack("!H", record[0]) + _encode_name(record[1])


def _respond(zone: Zone, asked: list[str], query: bytes) -> bytes:
    labels, at = [], HEADER_SIZE
    while query[at]:
        labels.append(query[at + 1 : at + 1 + query[at]].decode())
        at += 1 + query[at]
    (wanted,) = struct.unpack_from("!H", query, at + 1)
    asked.append(".".join(labels).lower())
    found = zone.get(asked[-1], NXDOMAIN)
    code, records = (found, []) if isinstance(found, int) else (0, found)
    answers = [
        struct.pack("!HHHIH", 0xC000 | HEADER_SIZE, kind, 1, 60, len(data)) + data
        for kind, data in map(_encode_record, records)
        if kind == wanted
    ]
    header = query[:2] + struct.pack("!5H", AUTHORITATIVE_ANSWER | code, 1, len(answers), 0, 0)
    return header + query[HEADER_SIZE : at + 5] + b"".join(answers)


class NameServer:
    def __init__(self) -> None:
        self.zone: Zone = {}
        self.asked: list[str] = []
        port, zone, asked = free_port(), self.zone, self.asked
        self.address = f"{LOOPBACK}:{port}"

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                query, link = self.request
                link.sendto(_respond(zone, asked, query), self.client_address)

        self._server = socketserver.UDPServer((LOOPBACK, port), Handler)

    def __enter__(self) -> "NameServer":
        threading.Thread(target=self._server.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
