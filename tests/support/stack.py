"""A real Postfix whose tables the milter asks, with nothing set but "postfix"."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import wait_for
from milter import MAILDIR_RULE, Milter
from mta import Postfix
from shipped import recorded
from sink import Sink

# Local and virtual mailboxes go to the sink too, once all tables have been applied.
SITE = """
myorigin = example.com
mydestination = example.com
virtual_mailbox_domains = example.org
virtual_alias_domains =
recipient_delimiter = +
local_recipient_maps =
mailbox_transport = smtp:[127.0.0.1]:{port}
virtual_transport = smtp:[127.0.0.1]:{port}
"""


@dataclass
class Stack:
    postfix: Postfix
    milter: Milter
    sink: Sink
    sent: int = 0

    def send(self, *recipients: str, sender: str = "x@example.net") -> bytes:
        """Returns a word that only this mail holds."""
        self.sent += 1
        mark = b"case-%d-end" % self.sent
        self.postfix.send(b"Subject: %s\r\n\r\n" % mark, sender, recipients)
        return mark

    def outcome(self, mark: bytes) -> tuple[set[str], set[str]]:
        """Those in the record, and those to whom Postfix has delivered."""
        self.sink.wait(1, mark)
        wait_for(self.postfix.is_idle, "Postfix")
        delivered = {to.lower() for mail in self.sink.wait(1, mark) for to in mail.recipients}
        return recorded(self.milter.wait_records(1, mark)[0]), delivered

    def rules(self) -> list[str]:
        """Those that the last mail matched."""
        return self.milter.log().rpartition(" journal=")[2].split()[0].split(",")


def rule(name: str, settings: str) -> str:
    return f"[journal {name}]\ndeliver = maildir:{{folder}}/{name}\n{settings}\n"


@contextlib.contextmanager
def running_stack(folder: Path, main: str, rules: str = "", drivers: Sequence[str] = (),
                  indexed: Sequence[Sequence[object]] = ()) -> Iterator[Stack]:
    """`indexed` has a postmap or postalias command for each table that needs one."""
    with Sink() as sink:
        milter = Milter(folder / "milter", f"[expansion]\npostfix = {folder}/postfix/conf\n{MAILDIR_RULE}{rules}")
        milter.config.write_text(milter.config.read_text().replace("local_domains = example.com\n", ""))
        postfix = Postfix(folder / "postfix", milter.socket, sink.port, SITE.format(port=sink.port) + main,
                          drivers=drivers)
        for name, *arguments in indexed:
            postfix.tool(str(name), *arguments)
        milter.env = postfix.environment()
        with milter, postfix:
            yield Stack(postfix, milter, sink)
