"""Builds the TNEF of calendar items from the published layouts, without our own writer."""

import struct
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

Key = int | tuple[uuid.UUID, int | str]
Props = dict[Key, Any]

APPOINTMENT, TASK, ADDRESS, COMMON, PUBLIC = (
    uuid.UUID(f"{first}-0000-0000-c000-000000000046")
    for first in ("00062002", "00062003", "00062004", "00062008", "00020329")
)
MEETING = uuid.UUID("6ed8da90-450b-101b-98da-00aa003f1305")
START, END, ALL_DAY, PATTERN, LOCATION = (
    (APPOINTMENT, lid) for lid in (0x820D, 0x820E, 0x8215, 0x8216, 0x8208)
)
ZONE_STRUCT, ZONE_START, ZONE_END, ZONE_SERIES = (
    (APPOINTMENT, lid) for lid in (0x8233, 0x825E, 0x825F, 0x8260)
)
OBJECT_ID, REPLACE_TIME = (MEETING, 3), (APPOINTMENT, 0x8228)
CLASS, SUBJECT, BODY = 0x001A, 0x0037, 0x1000
EPOCH = datetime(1601, 1, 1)


@dataclass
class Item:
    props: Props
    recipients: Sequence[Props] = ()
    attachments: Sequence[Props] = ()
    dates: dict[int, datetime] = field(default_factory=dict)  # attributes, in local time


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)


def _value(value: Any) -> tuple[int, bytes]:
    one = struct.pack("<I", 1)
    if isinstance(value, list):
        values = [_value(each) for each in value]
        return values[0][0] | 0x1000, struct.pack("<I", len(value)) + b"".join(
            data[4:] for _, data in values
        )
    if isinstance(value, int):
        return 0x0B if isinstance(value, bool) else 0x03, struct.pack("<i", value)
    if isinstance(value, float):
        return 0x05, struct.pack("<d", value)
    if isinstance(value, datetime):
        elapsed = value - EPOCH.replace(tzinfo=value.tzinfo and timezone.utc)
        return 0x40, struct.pack("<Q", elapsed // timedelta(microseconds=1) * 10)
    if isinstance(value, str):
        return 0x1F, one + _sized((value + "\0").encode("utf-16le"))
    if isinstance(value, Item):
        interface = uuid.UUID("00020307-0000-0000-c000-000000000046")
        return 0x0D, one + _sized(interface.bytes_le + tnef(value))
    return 0x102, one + _sized(value)


def _props(props: Props) -> bytes:
    present = {key: value for key, value in props.items() if value is not None}
    out = struct.pack("<I", len(present))
    for index, (key, value) in enumerate(present.items()):
        kind, data = _value(value)
        if isinstance(key, int):
            out += struct.pack("<HH", kind, key)
        else:
            out += struct.pack("<HH", kind, 0x8000 + index) + key[0].bytes_le
            if isinstance(key[1], int):
                out += struct.pack("<II", 0, key[1])
            else:
                out += struct.pack("<I", 1) + _sized((key[1] + "\0").encode("utf-16le"))
        out += data
    return out


def _attribute(level: int, tag: int, data: bytes) -> bytes:
    return struct.pack("<BII", level, tag, len(data)) + data + struct.pack("<H", sum(data) % 65536)


def tnef(item: Item) -> bytes:
    out = bytes.fromhex("789f3e220100") + _attribute(1, 0x89006, bytes.fromhex("00000100"))
    out += _attribute(1, 0x69007, struct.pack("<II", 1252, 0))
    for tag, when in item.dates.items():
        out += _attribute(1, tag, struct.pack("<7H", *when.timetuple()[:6], when.isoweekday() % 7))
    if item.recipients:
        rows = b"".join(map(_props, item.recipients))
        out += _attribute(1, 0x69004, struct.pack("<I", len(item.recipients)) + rows)
    out += _attribute(1, 0x69003, _props(item.props))
    for attachment in item.attachments:
        out += _attribute(2, 0x69002, struct.pack("<HiHHI", 1, -1, 0, 0, 0))
        out += _attribute(2, 0x69005, _props(attachment))
    return out


def person(name: str, address: str, kind: int = 1) -> Props:
    return {0x3001: name, 0x3002: "SMTP", 0x3003: address, 0x0C15: kind}


def object_id(data: bytes = b"0123456789abcdef", instance: date | None = None) -> bytes:
    day = struct.pack(">HBB", *instance.timetuple()[:3]) if instance else bytes(4)
    prefix = bytes.fromhex("040000008200E00074C5B7101A82E008")
    return prefix + day + bytes(16) + struct.pack("<I", len(data)) + data


@dataclass
class Zone:
    """A change is (month, which Sunday, hour)."""

    name: str
    database_name: str
    bias: int
    standard: tuple[int, int, int] = (0, 0, 0)
    daylight: tuple[int, int, int] = (0, 0, 0)

    def _rule(self, gap: bytes) -> bytes:
        changes = (
            gap + struct.pack("<8H", 0, month, 0, week, hour, 0, 0, 0)
            for month, week, hour in (self.standard, self.daylight)
        )
        return struct.pack("<iii", self.bias, 0, -60) + b"".join(changes)

    def as_struct(self) -> bytes:
        return self._rule(bytes(2))

    def as_definition(self, *former: "Zone") -> bytes:
        name = self.name.encode("utf-16le")
        out = struct.pack("<BBHHH", 2, 1, 6 + len(name), 2, len(name) // 2) + name
        out += struct.pack("<H", len(former) + 1)
        for year, zone in enumerate([*former, self], 2007 - len(former)):
            out += struct.pack("<BBHHH14x", 2, 1, 62, 2 * (zone is self), year) + zone._rule(b"")
        return out


def minutes(when: date) -> int:
    moment = when if isinstance(when, datetime) else datetime.combine(when, time())
    return (moment - EPOCH) // timedelta(minutes=1)


@dataclass
class Change:
    original: datetime
    start: datetime
    subject: str
    location: str

    def pack(self, length: int) -> tuple[bytes, bytes]:
        start = minutes(self.start)
        times = struct.pack("<III", start, start + length, minutes(self.original))
        narrow, wide = times + struct.pack("<H", 0x211), struct.pack("<III", 4, 0, 0) + times
        for text in (self.subject, self.location):
            narrow += struct.pack("<HH", len(text) + 1, len(text)) + text.encode("ascii", "replace")
            wide += struct.pack("<H", len(text)) + text.encode("utf-16le")
        return narrow, wide + bytes(4)


@dataclass
class Pattern:
    """`kind` is 0 for days, 1 weeks, 2 a day of the month, 3 an Nth weekday, 4 the month's end."""

    kind: int
    first: date
    period: int = 1
    weekdays: int = 0
    day: int = 0
    yearly: bool = False
    count: int = 0
    last: date | None = None
    week_start: int = 0
    calendar: int = 0
    sliding: bool = False
    offset: int = 9 * 60
    length: int = 45
    deleted: list[date] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)

    def _phase(self) -> int:
        if self.kind == 0:
            return minutes(self.first) % (self.period * 1440)
        if self.kind == 1:
            back = (self.first.isoweekday() - self.week_start) % 7
            return minutes(self.first - timedelta(back)) % (self.period * 7 * 1440)
        months = ((self.first.year - 1601) * 12 + self.first.month - 1) % self.period
        return minutes(date(1601 + months // 12, months % 12 + 1, 1))

    def for_task(self) -> bytes:
        frequency = 0x200D if self.yearly else 0x200A + min(self.kind, 2)
        period = self.period * (1440 if self.kind == 0 else 1)
        words = [self._phase(), period, self.sliding, *filter(None, (self.weekdays, self.day))]
        words += [0x2022 if self.count else 0x2021 if self.last else 0x2023]
        words += [self.count or 10, self.week_start]
        gone = sorted(self.deleted + [change.original.date() for change in self.changes])
        for days in (gone, [change.start.date() for change in self.changes]):
            words += [len(days), *map(minutes, days)]
        words += [minutes(self.first), minutes(self.last) if self.last else 0x5AE980DF]
        head = (0x3004, 0x3004, frequency, self.kind, self.calendar)
        return struct.pack(f"<5H{len(words)}I", *head, *words)

    def for_appointment(self) -> bytes:
        packed = [change.pack(self.length) for change in self.changes]
        out = self.for_task()
        out += struct.pack("<4IH", 0x3006, 0x3009, self.offset, self.offset + self.length, len(packed))
        out += b"".join(narrow for narrow, _ in packed) + bytes(4)
        return out + b"".join(wide for _, wide in packed) + bytes(4)
