"""Series are expanded by dateutil, and compared with days worked out from the pattern."""

import calendar
import itertools
from dataclasses import replace
from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from agenda import BERLIN, NEW_YORK, SYDNEY, TOKYO, Converted
from outlook import (ALL_DAY, APPOINTMENT, BODY, CLASS, OBJECT_ID, PATTERN, REPLACE_TIME, START,
                     SUBJECT, ZONE_SERIES, ZONE_STRUCT, Change, Item, Pattern, object_id)

SUN, MON, TUE, WED, THU, FRI, SAT = (1 << n for n in range(7))
WORKDAYS = MON | TUE | WED | THU | FRI
MOST = 40


def in_mask(pattern, day):
    return pattern.weekdays >> day.isoweekday() % 7 & 1


def has_instance(pattern, day):
    first = pattern.first
    if pattern.kind == 0:
        return (day - first).days % pattern.period == 0
    if pattern.kind == 1:
        week = first - timedelta((first.isoweekday() - pattern.week_start) % 7)
        return (day - week).days // 7 % pattern.period == 0 and in_mask(pattern, day)
    if ((day.year - first.year) * 12 + day.month - first.month) % pattern.period:
        return False
    length = calendar.monthrange(day.year, day.month)[1]
    if pattern.kind == 3:
        days = [n for n in range(1, length + 1) if in_mask(pattern, day.replace(day=n))]
        return day.day == days[-1 if pattern.day == 5 else pattern.day - 1]
    return day.day == (length if pattern.kind == 4 else min(pattern.day, length))


def days_of(pattern):
    days = (pattern.first + timedelta(n) for n in itertools.count())
    days = itertools.takewhile(lambda day: not pattern.last or day <= pattern.last, days)
    return list(itertools.islice((d for d in days if has_instance(pattern, d)), pattern.count or MOST))


def instant(wall, zone):
    return wall.replace(tzinfo=ZoneInfo(zone.database_name)).astimezone(timezone.utc)


def instants(pattern, zone):
    offset = timedelta(minutes=pattern.offset)
    return [instant(datetime.combine(day, time()) + offset, zone) for day in days_of(pattern)]


def series(pattern, zone=NEW_YORK, props={}, attachments=()):
    base = {
        CLASS: "IPM.Schedule.Meeting.Request",
        SUBJECT: "Review",
        BODY: "The usual agenda.",
        OBJECT_ID: object_id(),
        PATTERN: pattern.for_appointment(),
        ZONE_SERIES: zone.as_definition(),
        ZONE_STRUCT: zone.as_struct(),
    }
    return Converted(Item(base | props, attachments=attachments))


WEEKLY = Pattern(1, date(2027, 2, 1), weekdays=MON)
PATTERNS = {
    "daily": Pattern(0, date(2027, 3, 5)),
    "every 11 days": Pattern(0, date(2027, 1, 5), 11),
    "workdays": Pattern(1, date(2027, 3, 1), weekdays=WORKDAYS),
    "weekly": WEEKLY,
    "fortnightly, weeks from Sunday": Pattern(1, date(2027, 1, 5), 2, SUN | TUE),
    "fortnightly, weeks from Monday": Pattern(1, date(2027, 1, 5), 2, SUN | TUE, week_start=1),
    "the 15th": Pattern(2, date(2027, 1, 15), day=15),
    "the 29th": Pattern(2, date(2027, 1, 29), day=29),
    "the 30th": Pattern(2, date(2027, 1, 30), day=30),
    "the 30th, from February": Pattern(2, date(2027, 2, 28), 2, day=30),
    "the 31st": Pattern(2, date(2027, 1, 31), day=31),
    "month's end": Pattern(4, date(2027, 4, 30), 5, day=30),
    "second Tuesday": Pattern(3, date(2027, 1, 12), 1, TUE, 2),
    "last Friday, quarterly": Pattern(3, date(2027, 1, 29), 3, FRI, 5),
    "third workday": Pattern(3, date(2027, 1, 5), 1, WORKDAYS, 3),
    "last weekend day": Pattern(3, date(2027, 1, 31), 1, SAT | SUN, 5),
    "yearly": Pattern(2, date(2027, 7, 31), 12, day=31, yearly=True, count=5),
    "leap day": Pattern(2, date(2028, 2, 29), 12, day=29, yearly=True, count=9),
    "biennial Nth": Pattern(3, date(2027, 11, 25), 24, THU, 4, yearly=True, count=5),
    "by count": replace(WEEKLY, count=7),
    "by date, late": replace(WEEKLY, last=date(2027, 4, 12), offset=23 * 60 + 30),
    "by date, early": Pattern(0, date(2027, 3, 25), last=date(2027, 4, 12), offset=15),
    "a range that starts before the first instance": replace(WEEKLY, first=date(2027, 2, 3)),
    "the Japanese calendar": Pattern(2, date(2027, 1, 15), day=15, calendar=3),
}


@pytest.mark.parametrize("zone", [NEW_YORK, SYDNEY], ids=lambda zone: zone.database_name)
@pytest.mark.parametrize("name", PATTERNS)
def test_a_series_keeps_its_days_and_local_time(name, zone):
    converted = series(PATTERNS[name], zone)
    assert converted.occurrences(MOST) == instants(PATTERNS[name], zone)
    assert "winmail.dat" not in converted.names


@pytest.mark.parametrize("zone", [BERLIN, TOKYO], ids=lambda zone: zone.database_name)
@pytest.mark.parametrize("missing", [ZONE_SERIES, ZONE_STRUCT])
def test_either_zone_property_serves(zone, missing):
    assert series(WEEKLY, zone, {missing: None}).occurrences(MOST) == instants(WEEKLY, zone)


def test_the_rule_in_effect_is_used():
    former = replace(NEW_YORK, standard=(10, 5, 2), daylight=(4, 1, 2))
    props = {ZONE_SERIES: NEW_YORK.as_definition(former), ZONE_STRUCT: None}
    assert series(WEEKLY, props=props).occurrences(MOST) == instants(WEEKLY, NEW_YORK)


@pytest.mark.parametrize("definition", [NEW_YORK.as_definition(), b"\x02\x01\xff"])
def test_the_older_zone_property_wins_over_a_stale_or_damaged_one(definition):
    converted = series(WEEKLY, BERLIN, {ZONE_SERIES: definition})
    assert converted.occurrences(MOST) == instants(WEEKLY, BERLIN)


def test_a_series_of_whole_days_needs_no_zone():
    pattern = replace(WEEKLY, offset=0, length=1440, last=date(2027, 4, 12))
    pattern.deleted = [date(2027, 2, 8)]
    converted = series(pattern, props={ALL_DAY: True, ZONE_SERIES: None, ZONE_STRUCT: None})
    assert converted.occurrences(MOST) == [d for d in days_of(pattern) if d != date(2027, 2, 8)]
    assert converted.events()[0]["DTEND"].dt == date(2027, 2, 2)


@pytest.mark.parametrize("files", [[], [{0x3707: "map.txt", 0x3705: 1, 0x3701: b"left"}]])
def test_deleted_and_changed_instances(files):
    change = Change(datetime(2027, 4, 5, 9), datetime(2027, 4, 6, 14), "Обзор", "Зал 2")
    pattern = replace(WEEKLY, count=12, deleted=[date(2027, 2, 15)], changes=[change])
    own = Item({BODY: "Only this once.", REPLACE_TIME: instant(change.original, SYDNEY)}, (), files)
    converted = series(pattern, SYDNEY, attachments=[{0x3705: 5, 0x7FFD: 2, 0x3701: own}])

    expected = instants(pattern, SYDNEY)
    expected[9] = instant(change.start, SYDNEY)
    del expected[2]
    assert converted.occurrences(MOST) == expected
    master, changed = converted.events()
    assert changed["UID"] == master["UID"]
    assert [changed[name] for name in ("SUMMARY", "LOCATION", "DESCRIPTION")] == [
        "Обзор", "Зал 2", "Only this once."]
    assert (master["SUMMARY"], master["DESCRIPTION"]) == ("Review", "The usual agenda.")
    assert ("message/rfc822" in converted.parts) == ("map.txt" in converted.names) == bool(files)


@pytest.mark.parametrize("pattern, props, reason", [
    (Pattern(0x0A, date(2027, 1, 9), day=1), {}, "another calendar"),
    (Pattern(2, date(2027, 1, 9), day=1, calendar=8), {}, "another calendar"),
    (WEEKLY, {PATTERN: WEEKLY.for_appointment()[:40]}, "pattern is damaged"),
    (Pattern(2, date(2027, 1, 9), day=32), {}, "pattern is damaged"),
    (WEEKLY, {ZONE_SERIES: None, ZONE_STRUCT: None}, "no time zone"),
    (WEEKLY, {PATTERN: None, (APPOINTMENT, 0x8223): True, START: datetime(2027, 1, 1)},
     "no recurrence pattern"),
])
def test_what_cannot_be_right_keeps_the_winmail_dat_and_says_why(pattern, props, reason):
    converted = series(pattern, props=props, attachments=[{0x3707: "a.txt", 0x3701: b"a"}])
    assert "text/calendar" not in converted.parts
    assert sorted(converted.names) == ["a.txt", "winmail.dat"]
    assert reason in converted.warnings
    assert "The usual agenda." in converted.text("text/plain")


def test_changed_instances_cannot_multiply_a_body_without_bound():
    days = (datetime(2027, 2, 1, 9) + timedelta(7 * n) for n in range(400))
    pattern = replace(WEEKLY, changes=[Change(day, day, "", "") for day in days])
    converted = series(pattern, props={BODY: "word " * 20000})
    assert "calendar_size" in converted.warnings
    assert "winmail.dat" in converted.names
