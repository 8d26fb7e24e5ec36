"""An SMTP archive that misbehaves on request, and what else the tests of delivery share."""

import asyncio
import datetime
import ipaddress
import json
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiosmtpd.smtp import SMTP, Envelope, Session
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from harness import LOOPBACK, PATIENCE, wait_for
from milter import Milter
from sink import Sink

ADDRESS = "journal@archive.example.com"
DROP = "drop the connection"
HANG = "never answer"

Reply = str | Callable[[Envelope], str | None] | None


@dataclass
class Offer:
    """A record that was sent in full, whatever the answer."""

    peer: object
    options: list[str]
    secure: bool
    data: bytes


class Archive(Sink):
    """`replies` maps EHLO, MAIL, RCPT and DATA (its end) to a reply, DROP, HANG or a function."""

    def __init__(self, pipelining: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.pipelining = pipelining
        self.replies: dict[str, Reply] = {}
        self.offers: list[Offer] = []
        self.senders: list[str] = []
        self.extensions: Callable[[list[str]], list[str]] = lambda lines: lines
        self.servers: set[SMTP] = set()

    @property
    def url(self) -> str:
        return f"smtp://{LOOPBACK}:{self.port}"

    async def _misbehave(self, step: str, server: SMTP, envelope: Envelope) -> str | None:
        reply = self.replies.get(step)
        reply = reply(envelope) if callable(reply) else reply
        while reply == HANG and self.replies.get(step) is not None:
            await asyncio.sleep(0.01)
        if reply == DROP and server.transport is not None:
            server.transport.abort()
        return None if reply == HANG else reply

    async def handle_EHLO(
        self, server: SMTP, session: Session, envelope: Envelope, name: str, lines: list[str]
    ) -> list[str]:
        if reply := await self._misbehave("EHLO", server, envelope):
            return [reply]
        session.host_name = name  # type: ignore[assignment]
        self.servers.add(server)
        return self.extensions(lines[:1] + ["250-PIPELINING"] * self.pipelining + lines[1:])

    async def handle_HELO(self, server: SMTP, session: Session, envelope: Envelope, name: str) -> str:
        return await self._misbehave("EHLO", server, envelope) or "502 Say EHLO"

    async def handle_MAIL(
        self, server: SMTP, session: Session, envelope: Envelope, sender: str, options: list[str]
    ) -> str:
        self.senders.append(sender)
        if reply := await self._misbehave("MAIL", server, envelope):
            return reply
        envelope.mail_from = sender  # type: ignore[assignment]
        envelope.mail_options = options
        return "250 OK"

    async def handle_RCPT(
        self, server: SMTP, session: Session, envelope: Envelope, address: str, options: list[str]
    ) -> str:
        envelope.rcpt_tos = [address]
        if reply := await self._misbehave("RCPT", server, envelope):
            envelope.rcpt_tos = []
        return reply or "250 OK"

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        secure = bool(server.transport and server.transport.get_extra_info("ssl_object"))
        data = envelope.original_content or b""
        self.offers.append(Offer(session.peer, envelope.mail_options, secure, data))
        reply = await self._misbehave("DATA", server, envelope)
        return reply or await super().handle_DATA(server, session, envelope)

    def hang_up(self, farewell: bytes = b"") -> None:
        """Ends every open connection."""

        async def close() -> None:
            for server in self.servers:
                if server.transport is not None:
                    server.transport.write(farewell)
                    server.transport.close()
            self.servers.clear()
            await asyncio.sleep(0)

        if self._controller is not None:
            asyncio.run_coroutine_threadsafe(close(), self._controller.loop).result(PATIENCE)

    def stop(self) -> None:
        self.hang_up()
        super().stop()


def refusing(reply: str, holding: bytes) -> Reply:
    """A reply to DATA for the records that contain `holding`."""
    return lambda envelope: reply if holding in (envelope.original_content or b"") else None


def certify(path: Path, host: str = LOOPBACK) -> ssl.SSLContext:
    """Writes a self-signed certificate for a host or an IP address, and returns a server's context."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, path.stem)])
    now, day = datetime.datetime.now(datetime.timezone.utc), datetime.timedelta(days=1)
    subject = x509.IPAddress(ipaddress.ip_address(host)) if host[0].isdigit() else x509.DNSName(host)
    names = x509.SubjectAlternativeName([subject])
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).serial_number(1)
    builder = builder.public_key(key.public_key()).add_extension(names, critical=False)
    builder = builder.not_valid_before(now - day).not_valid_after(now + day)
    pem = serialization.Encoding.PEM
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.with_suffix(".key").write_bytes(secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path, path.with_suffix(".key"))
    return context


def rule(url: str, name: str = "archive", address: str = ADDRESS, **keys: object) -> str:
    lines = [f"{key} = {value}\n" for key, value in keys.items()]
    return f"[journal {name}]\ndeliver = {url}\naddress = {address}\n" + "".join(lines)


def letter(tag: object = "one", body: bytes = b"Hello.\r\n", headers: str = "") -> bytes:
    return (
        f"{headers}From: alice@example.com\r\nTo: bob@example.com\r\nSubject: Letter {tag}\r\n"
        f"Date: Mon, 15 Jan 2024 10:30:00 +0000\r\nMessage-ID: <{tag}@letters.example.com>\r\n\r\n"
    ).encode() + body


def queue(milter: Milter) -> list[dict[str, Any]]:
    return list(json.loads(milter.ctl("queue", "--json").stdout)["records"])


def status(milter: Milter) -> dict[str, Any]:
    return dict(json.loads(milter.ctl("status", "--json", check=False).stdout))


def wait_row(milter: Milter, state: str = "waiting", attempts: int = 1) -> dict[str, Any]:
    """The first record in that state that has been tried that often."""

    def found() -> dict[str, Any] | None:
        rows = (row for row in queue(milter) if row["state"] == state)
        return next((row for row in rows if row.get("attempts", attempts) >= attempts), None)

    return wait_for(found, f"a {state} record after {attempts} attempts")


def is_in_use(slot: Path) -> bool:
    with open(slot, "rb") as file:
        return file.read(8) == b"MSCSLOT\n"


def entries(milter: Milter) -> list[Path]:
    """The files that hold an entry. The slots are read first, since entries move from them to the queue."""
    slots = [slot for slot in milter.state.glob("spool/slots/*") if is_in_use(slot)]
    return sorted(milter.state.glob("spool/queue/*")) + slots


def wait_empty(milter: Milter) -> None:
    wait_for(lambda: not entries(milter), "an empty spool")
