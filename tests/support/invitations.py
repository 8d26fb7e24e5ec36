"""Builds invitations in iCalendar, and reads the .msg that is made of them."""

import json
from collections.abc import Sequence
from typing import Any

from agenda import Converted
from harness import CLI, run

HEADERS = ("From: Ann <ann@example.com>\nTo: Bob <bob@example.com>\nSubject: Review\n"
           "Date: Tue, 03 Mar 2026 09:00:00 +0000\nMessage-ID: <review@example.com>")


def component(name: str, *lines: str) -> str:
    return "\n".join([f"BEGIN:{name}", *filter(None, lines), f"END:{name}"])


def observance(name: str, start: str, before: str, after: str, *lines: str) -> str:
    return component(name, f"DTSTART:{start}", f"TZOFFSETFROM:{before}", f"TZOFFSETTO:{after}", *lines)


def yearly(month: int, days: str) -> str:
    return f"RRULE:FREQ=YEARLY;BYMONTH={month};{days}"


# Each is written in the way of another calendar program.
OBSERVANCES = {
    "Europe/Berlin": [
        observance("STANDARD", "19961027T030000", "+0200", "+0100", yearly(10, "BYDAY=-1SU")),
        observance("DAYLIGHT", "19810329T020000", "+0100", "+0200", yearly(3, "BYDAY=-1SU")),
    ],
    "America/New_York": [
        observance("STANDARD", "18831118T120358", "-045602", "-0500"),
        observance("DAYLIGHT", "19740106T020000", "-0500", "-0400", "RDATE:19750223T020000"),
        observance("STANDARD", "19671029T020000", "-0400", "-0500",
                   yearly(10, "BYDAY=-1SU;UNTIL=20061029T060000Z")),
        observance("DAYLIGHT", "19870405T020000", "-0500", "-0400",
                   yearly(4, "BYDAY=1SU;UNTIL=20060402T070000Z")),
        observance("DAYLIGHT", "20070311T020000", "-0500", "-0400",
                   yearly(3, "BYMONTHDAY=8,9,10,11,12,13,14;BYDAY=SU")),
        observance("STANDARD", "20071104T020000", "-0400", "-0500", yearly(11, "BYDAY=1SU")),
    ],
    "Australia/Sydney": [
        observance("STANDARD", "16010101T030000", "+1100", "+1000", yearly(4, "BYDAY=1SU;INTERVAL=1")),
        observance("DAYLIGHT", "16010101T020000", "+1000", "+1100", yearly(10, "BYDAY=1SU;INTERVAL=1")),
    ],
    "Australia/Lord_Howe": [
        observance("STANDARD", "20080406T020000", "+1100", "+1030", yearly(4, "BYDAY=SU;BYSETPOS=1")),
        observance("DAYLIGHT", "20081005T020000", "+1030", "+1100", yearly(10, "BYDAY=SU;BYSETPOS=1")),
    ],
    "Asia/Kathmandu": [observance("STANDARD", "19860101T000000", "+0530", "+0545")],
    "America/Sao_Paulo": [
        observance("DAYLIGHT", "20181104T000000", "-0300", "-0200"),
        observance("STANDARD", "20190217T000000", "-0200", "-0300"),
    ],
}
ZONES = {name: component("VTIMEZONE", f"TZID:{name}", *each) for name, each in OBSERVANCES.items()}


def event(*lines: str, uid: str = "review-1@example.com") -> str:
    """A line replaces the usual one of its name."""
    usual = ["DTSTAMP:20260303T090000Z", "SUMMARY:Review", "ORGANIZER;CN=Ann:mailto:ann@example.com",
             "ATTENDEE;RSVP=TRUE:mailto:bob@example.com"]
    kept = [line for line in usual if not any(own.startswith(line[:7]) for own in lines)]
    return component("VEVENT", uid and f"UID:{uid}", *kept, *lines)


def calendar(*components: str, method: str = "REQUEST") -> str:
    head = ["VERSION:2.0", "PRODID:-//Example//EN", f"METHOD:{method}"]
    return component("VCALENDAR", *head, *components) + "\n"


def mail(content: str | bytes, headers: str = HEADERS, text: str = "Please come.",
         kind: str = "text/calendar; charset=utf-8; method=REQUEST", others: Sequence[str] = ()) -> bytes:
    parts = [f"Content-Type: text/plain; charset=utf-8\n\n{text}", *others, f"Content-Type: {kind}\n\n"]
    head = f"{headers}\nMIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=part\n"
    data = content if isinstance(content, bytes) else content.encode()
    return "\n--part\n".join([head, *parts]).encode() + data + b"\n--part--\n"


def values(holder: Any) -> dict[str, Any]:
    """The properties of a message or a row, by their names without PidTag or PidLid."""
    found = {}
    for each in holder["properties"]:
        value = each["value"]
        name = each["name"].removeprefix("PidTag").removeprefix("PidLid")
        found[name] = bytes.fromhex(value["hex"]) if isinstance(value, dict) and "hex" in value else value
    return found


class Stored:
    def __init__(self, source: bytes) -> None:
        result = run(CLI, "convert", "--to", "msg", input=source)
        self.msg = result.stdout
        self.warnings = result.stderr.decode()

    def message(self) -> Any:
        return json.loads(run(CLI, "inspect", "--json", input=self.msg).stdout)["message"]

    def props(self) -> dict[str, Any]:
        return values(self.message())

    def files(self) -> list[str]:
        """The types of the attachments that a reader sees."""
        rows = map(values, self.message()["attachments"])
        return [row.get("AttachMimeTag", "") for row in rows if not row.get("AttachmentHidden")]

    def back(self) -> Converted:
        return Converted(self.msg)
