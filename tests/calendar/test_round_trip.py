"""From iCalendar to .msg and, by the properties alone, back: every instance keeps its times."""

import os

import pytest

from harness import CLI, run
from invitations import Stored
from series import MOST, Series

SEEDS = range(int(os.environ.get("MAILSCRIBE_ROUND_TRIPS", 120)))


def skips_short_months(series):
    """Whether the rule names a day by its number, and that day is one that not all months have."""
    by_number = ("MONTHLY" in series.rule or "YEARLY" in series.rule) and "BYDAY" not in series.rule
    return by_number and "=-1" not in series.rule and series.walls[0].day > 28


@pytest.mark.parametrize("seed", SEEDS)
def test_every_instance_keeps_its_times(seed):
    series = Series(seed)
    stored = Stored(series.mail)
    assert run(CLI, "original", input=stored.msg).stdout == series.mail
    if "skips short months" in stored.warnings and skips_short_months(series):
        assert stored.files() == ["text/calendar"]
        return
    back = stored.back()
    assert stored.warnings == back.warnings == ""
    assert [part.get_content_type() for part in back.mail.walk()].count("text/calendar") == 1
    calendar = back.calendar()
    assert (calendar["METHOD"], calendar["PRODID"]) == (series.method, "-//mailscribe//EN")
    assert sorted(back.spans(MOST)) == series.spans
