"""Journal records for the tests of search and export."""

import base64
from email.message import EmailMessage

import harness


def letter(subject: str = "Lunch", body: str = "At noon?", message_id: str = "<1@example.com>") -> EmailMessage:
    mail = EmailMessage()
    mail["From"] = "Ann <ann@example.com>"
    mail["To"] = "bob@example.com"
    mail["Subject"] = subject
    mail["Message-ID"] = message_id
    mail.set_content(body)
    return mail


def record(mail: EmailMessage | bytes, *options: str) -> bytes:
    """From Ann to Bob on 3 March 2026, unless the options say otherwise."""
    defaults = ["--from", "ann@example.com", "--received", "2026-03-03T09:00:00Z"]
    recipients = [] if "--rcpt" in options else ["--rcpt", "bob@example.com"]
    return harness.run(harness.CLI, "journal", *defaults, *recipients, *options, input=bytes(mail)).stdout


def exchange_report(original: bytes) -> bytes:
    """As Exchange writes it: no digest, no time in the envelope, and directory names."""
    if original.startswith(b"\xd0\xcf"):
        part = b"Content-Type: application/vnd.ms-outlook\nContent-Transfer-Encoding: base64\n\n"
        part += base64.encodebytes(original)
    else:
        part = b"Content-Type: message/rfc822\n\n" + original
    return (
        b"From: ann@example.com\nDate: Tue, 15 Apr 2025 02:27:07 +0000\nX-MS-Journal-Report:\n"
        b'Content-Type: multipart/mixed; boundary="_b_"\n\n--_b_\nContent-Type: text/plain\n\n'
        b"Sender: [EX:/O=EXAMPLE/CN=ANN]\nSubject: Lunch\nMessage-Id: <1@example.com>\n"
        b"Bcc: eve@example.com, Expanded: board@example.com\n\n--_b_\n" + part + b"\n--_b_--\n"
    )
