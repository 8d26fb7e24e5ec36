"""An SMTP server on loopback that keeps what it is sent."""

from dataclasses import dataclass
from typing import Any, Self

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, Envelope, Session

from harness import LOOPBACK, PATIENCE, check_outputs, free_port, wait_for


@dataclass
class Delivery:
    sender: str
    recipients: list[str]
    data: bytes


class Sink:
    """A subclass may add aiosmtpd's handle_* hooks; `options` go to aiosmtpd's server."""

    def __init__(self, port: int | None = None, host: str = LOOPBACK, **options: Any) -> None:
        self.host, self.port = host, port or free_port()
        self.deliveries: list[Delivery] = []
        self._options: dict[str, Any] = {"data_size_limit": 0, "ready_timeout": PATIENCE, **options}
        self._controller: Controller | None = None

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        data = envelope.original_content or b""
        self.deliveries.append(Delivery(envelope.mail_from or "", list(envelope.rcpt_tos), data))
        return "250 Kept"

    def start(self) -> Self:
        self._controller = Controller(
            self, self.host, self.port, server_hostname="sink.example.com", **self._options
        )
        self._controller.start()
        return self

    def stop(self) -> None:
        if self._controller is not None:
            self._controller.stop()
        self._controller = None
        check_outputs(*(delivery.data for delivery in self.deliveries))

    def wait(self, count: int = 1, holding: bytes = b"") -> list[Delivery]:
        """The deliveries that contain `holding`, once there are at least `count`."""

        def enough() -> list[Delivery] | None:
            found = [delivery for delivery in self.deliveries if holding in delivery.data]
            return found if len(found) >= count else None

        return wait_for(enough, f"{count} deliveries")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
