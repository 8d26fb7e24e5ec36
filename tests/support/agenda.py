"""Reads our calendars as a client without a zone database would, with libraries we did not write."""

import base64
import functools
import io
import itertools
import re
from datetime import date, datetime, time, timezone
from typing import Any

import icalendar
from dateutil import rrule, tz  # type: ignore[import]

from harness import CLI, parse, run
from outlook import Item, Zone, tnef

NEW_YORK = Zone("Eastern Standard Time", "America/New_York", 300, (11, 1, 2), (3, 2, 2))
BERLIN = Zone("W. Europe Standard Time", "Europe/Berlin", -60, (10, 5, 3), (3, 5, 2))
SYDNEY = Zone("AUS Eastern Standard Time", "Australia/Sydney", -600, (4, 1, 3), (10, 1, 2))
TOKYO = Zone("Tokyo Standard Time", "Asia/Tokyo", -540)


def utc(*fields: Any) -> datetime:
    return datetime(*fields).replace(tzinfo=timezone.utc)


def in_mail(item: Item, headers: str) -> bytes:
    return (headers + "\nMIME-Version: 1.0\nContent-Type: application/ms-tnef\n"
            "Content-Transfer-Encoding: base64\n\n").encode() + base64.encodebytes(tnef(item))


class Converted:
    def __init__(self, source: Item | bytes) -> None:
        result = run(CLI, "convert", input=tnef(source) if isinstance(source, Item) else source)
        self.output = result.stdout
        self.warnings = result.stderr.decode()
        self.mail = parse(result.stdout)
        self.parts: dict[str, Any] = {}
        for part in self.mail.walk():
            self.parts.setdefault(part.get_content_type(), part)
        self.names = [part.get_filename() for part in self.mail.walk() if part.get_filename()]

    def text(self, kind: str = "text/calendar") -> str:
        return self.parts[kind].get_payload(decode=True).decode()

    def calendar(self) -> Any:
        calendar = icalendar.Calendar.from_ical(self.text())
        assert not any(component.errors for component in calendar.walk())
        assert self.parts["text/calendar"].get_param("method") == calendar["METHOD"]
        return calendar

    def events(self) -> list[Any]:
        return self.calendar().walk("VEVENT")

    def _zoned(self, value: date, name: str | None) -> datetime:
        if not isinstance(value, datetime):
            return datetime.combine(value, time())
        if name is None:
            return value
        zones = "\n".join(re.findall(r"(?s)BEGIN:VTIMEZONE.*?END:VTIMEZONE", self.text()))
        rules = re.sub(r"(?m)^X-LIC-LOCATION:.*\n", "", zones.replace("\r\n ", ""))
        return value.replace(tzinfo=_zones(rules).get(name))

    def when(self, event: Any, name: str) -> date:
        """A day, or an instant in UTC."""
        return _plain(self._zoned(event[name].dt, event[name].params.get("TZID")))

    def spans(self, most: int) -> list[tuple[date, date]]:
        """The start and end of each instance, from the first `most` that the rule gives."""
        master, *changed = self.events()
        zone = master["DTSTART"].params.get("TZID")
        start = self._zoned(master["DTSTART"].dt, zone)
        rule = rrule.rrulestr(master["RRULE"].to_ical().decode(), dtstart=start) if "RRULE" in master else [start]
        length = self.when(master, "DTEND") - _plain(start)
        found = {day: (day, day + length) for day in map(_plain, itertools.islice(rule, most))}
        assert next(iter(found)) == _plain(start), "DTSTART must be the rule's first instance"
        lines = master.get("EXDATE", [])
        for line in lines if isinstance(lines, list) else [lines]:
            del found[_plain(self._zoned(line.dts[0].dt, zone))]
        for event in changed:
            original = self.when(event, "RECURRENCE-ID")
            assert original in found
            found[original] = self.when(event, "DTSTART"), self.when(event, "DTEND")
        return list(found.values())

    def occurrences(self, most: int) -> list[date]:
        return [start for start, _ in self.spans(most)]


@functools.cache
def _zones(text: str) -> Any:
    """Cached, since dateutil takes long to expand a zone's rules from 1601."""
    return tz.tzical(io.StringIO(text))


def _plain(value: datetime) -> date:
    return value.astimezone(timezone.utc) if value.tzinfo else value.date()
