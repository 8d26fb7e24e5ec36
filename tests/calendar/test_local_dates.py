"""Old writers give a meeting's times only as attDateStart and attDateEnd, on their own clock."""

from datetime import datetime, timedelta

import pytest

from agenda import NEW_YORK, Converted, in_mail, utc
from outlook import CLASS, SUBJECT, ZONE_STRUCT, Item, tnef

ATT_SENT, ATT_MODIFIED, ATT_START, ATT_END = 0x38005, 0x38020, 0x30006, 0x30007
SUBMIT_TIME, MODIFICATION_TIME = 0x0039, 0x3008
START, SENT = datetime(2024, 1, 16, 14), datetime(2024, 1, 15, 10, 30)
HOUR = timedelta(hours=1)


def request(dates={}, props={}):
    return Item({CLASS: "IPM.Schedule.Meeting.Request", SUBJECT: "Budget"} | props,
                dates={ATT_START: START, ATT_END: START + HOUR} | dates)


def span(source):
    converted = Converted(source)
    (event,) = converted.events()
    return converted.when(event, "DTSTART"), converted.when(event, "DTEND")


@pytest.mark.parametrize("hours", [-12, -5, -3.5, 0, 1, 5.75, 14])
@pytest.mark.parametrize("attribute, twin", [(ATT_SENT, SUBMIT_TIME), (ATT_MODIFIED, MODIFICATION_TIME)])
def test_a_date_that_is_also_a_property_gives_the_offset(attribute, twin, hours):
    item = request({attribute: SENT}, {twin: SENT - hours * HOUR + timedelta(seconds=41)})
    start = utc(2024, 1, 16, 14) - hours * HOUR
    assert span(item) == (start, start + HOUR)
    assert span(in_mail(item, "Date: Mon, 15 Jan 2024 10:30:00 +0900")) == (start, start + HOUR)


@pytest.mark.parametrize("dates, header", [
    ({}, "10:30:00 -0500"),
    ({}, "10:30:00 EST"),
    ({ATT_SENT: SENT}, "10:37:00 -0500"),
    ({ATT_SENT: SENT}, "15:30:10 +0000"),
    ({ATT_SENT: SENT}, "15:30:10 -0000"),
])
@pytest.mark.parametrize("through", ["mime", "msg", "tnef"])
def test_the_date_header_gives_the_offset(mailscribe, through, dates, header):
    mail = in_mail(request(dates), f"From: ann@example.com\nDate: Mon, 15 Jan 2024 {header}")
    output = mailscribe("convert", "--to", through, input=mail).stdout
    assert span(output) == (utc(2024, 1, 16, 19), utc(2024, 1, 16, 20))


def test_the_meetings_own_zone_gives_the_offset():
    assert span(request(props={ZONE_STRUCT: NEW_YORK.as_struct()}))[0] == utc(2024, 1, 16, 19)


@pytest.mark.parametrize("source", [
    tnef(request()),
    tnef(request({ATT_SENT: SENT})),
    tnef(request({ATT_SENT: SENT}, {SUBMIT_TIME: SENT + timedelta(days=3)})),
    in_mail(request(), "Date: Mon, 15 Jan 2024 15:30:00 -0000"),
    in_mail(request({ATT_SENT: SENT}), "Date: Mon, 15 Jan 2024 15:37:00 +0000"),
], ids=range(5))
def test_without_an_offset_no_time_claims_to_be_utc(mailscribe, source):
    for each in source, mailscribe("convert", "--to", "tnef", input=source).stdout:
        converted = Converted(each)
        assert "DTSTART:20240116T140000\r\nDTEND:20240116T150000\r\n" in converted.text()
        assert "time zone is unknown" in converted.warnings
