"""Seeded invitations, each with the instances that dateutil and the zone database give it."""

import itertools
import random
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from dateutil import rrule  # type: ignore[import]

from invitations import ZONES, calendar, event, mail

MOST = 30  # instances of an endless series that are compared
WEEKDAYS = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"]
WITHOUT_VTIMEZONE = ["America/Los_Angeles", "Pacific/Auckland", "Europe/London", "Asia/Tokyo"]


def _days_of_month(rng: random.Random) -> str:
    position = rng.choice([1, 2, 3, 4, -1])
    return rng.choice([
        f"BYMONTHDAY={rng.randint(1, 28)}",
        f"BYMONTHDAY={rng.randint(1, 29)}",
        "BYMONTHDAY=-1",
        "BYMONTHDAY=28,29,30;BYSETPOS=-1",
        f"BYDAY={position}{rng.choice(WEEKDAYS)}",
        f"BYDAY={rng.choice(['MO,TU,WE,TH,FR', 'SA,SU', 'WE'])};BYSETPOS={position}",
    ])


def _rule(rng: random.Random) -> str:
    interval = f"INTERVAL={rng.choice([1, 1, 2, 3, 7])}"
    weekdays = "BYDAY=" + ",".join(rng.sample(WEEKDAYS, rng.randint(1, 4)))
    return rng.choice([
        f"FREQ=DAILY;{rng.choice([interval, weekdays])}",
        f"FREQ={rng.choice(['WEEKLY', 'MONTHLY', 'YEARLY'])};{interval}",
        f"FREQ=WEEKLY;{interval};{weekdays}{rng.choice(['', ';WKST=SU', ';WKST=TH'])}",
        f"FREQ=MONTHLY;{interval};{_days_of_month(rng)}",
        f"FREQ=YEARLY;INTERVAL={rng.randint(1, 2)};BYMONTH={rng.randint(1, 12)};{_days_of_month(rng)}",
    ])


class Series:
    """`spans` has the start and end of each instance, as days or as instants in UTC."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = random.Random(seed)
        self._all_day = rng.random() < 0.2
        self._zone = rng.choice([*ZONES, *WITHOUT_VTIMEZONE, "UTC"])
        self.method = rng.choice(["REQUEST", "REQUEST", "CANCEL", "REPLY"])
        self.rule = _rule(rng) if rng.random() < 0.9 else ""
        self.walls = self._choose_walls()
        self._length = self._choose_length()
        spans = {wall: self._span(wall, self._length) for wall in self.walls}
        master = [self._times(self.walls[0], self._length), self.rule and "RRULE:" + self.rule]
        changed = []
        for wall in rng.sample(self.walls, rng.randint(0, min(4, len(self.walls) - 1))):
            del spans[wall]
            if rng.random() < 0.5:
                master.append(self._line("EXDATE", wall, any_zone=True))
                continue
            start = wall + timedelta(rng.randint(-2, 2), 0 if self._all_day else rng.choice([0, 1800]))
            length = self._choose_length()
            spans[wall] = self._span(start, length)
            changed.append([self._line("RECURRENCE-ID", wall, any_zone=True), self._times(start, length)])
        self.spans = sorted(spans.values())
        events = [master, *changed]
        rng.shuffle(events)
        attendee = "ATTENDEE;PARTSTAT=ACCEPTED:mailto:ann@example.com"
        self.mail = mail(calendar(*ZONES.values(), *(event(attendee, *lines) for lines in events),
                                  method=self.method))

    def _choose_walls(self) -> list[datetime]:
        """Times of day avoid the hours in which clocks change, where readers differ."""
        rng = self._rng
        minutes = 0 if self._all_day else rng.randrange(4 * 60, 22 * 60, 15)
        start = datetime(2021, 1, 1) + timedelta(rng.randrange(3000), minutes=minutes)
        if not self.rule:
            return [start]
        start = rrule.rrulestr(self.rule, dtstart=start)[0]
        walls = list(itertools.islice(rrule.rrulestr(self.rule, dtstart=start), MOST))
        count = rng.randint(1, MOST - 1)
        until = walls[count - 1] + rng.choice([timedelta(), walls[count] - walls[count - 1] - timedelta(0, 1)])
        last = f"{until:%Y%m%d}" if self._all_day else f"{self._instant(until):%Y%m%dT%H%M%SZ}"
        ending = rng.choice(["", f";COUNT={count}", f";UNTIL={last}"])
        self.rule += ending
        return walls[:count] if ending else walls

    def _choose_length(self) -> timedelta:
        return timedelta(self._rng.randint(1, 3)) if self._all_day else timedelta(0, self._rng.randint(1, 6) * 900)

    def _instant(self, wall: datetime) -> datetime:
        return wall.replace(tzinfo=ZoneInfo(self._zone)).astimezone(timezone.utc)

    def _span(self, wall: datetime, length: timedelta) -> tuple[date, date]:
        start = wall.date() if self._all_day else self._instant(wall)
        return start, start + length

    def _line(self, name: str, wall: datetime, any_zone: bool = False) -> str:
        if self._all_day:
            return f"{name};VALUE=DATE:{wall:%Y%m%d}"
        zone = self._rng.choice([self._zone, "UTC", "Asia/Kathmandu"]) if any_zone else self._zone
        local = f"{self._instant(wall).astimezone(ZoneInfo(zone)):%Y%m%dT%H%M%S}"
        return f"{name}:{local}Z" if zone == "UTC" else f"{name};TZID={zone}:{local}"

    def _times(self, wall: datetime, length: timedelta) -> str:
        duration = f"DURATION:P{length.days}D" if self._all_day else f"DURATION:PT{length.seconds // 60}M"
        end = self._rng.choice([duration, self._line("DTEND", wall + length, any_zone=True)])
        return self._line("DTSTART", wall) + "\n" + end
