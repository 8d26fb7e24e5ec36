"""Mail with an invitation becomes a meeting message, or keeps its calendar as a file."""

import base64
import io
from dataclasses import replace
from datetime import date, datetime

import olefile
import msgfile
import pytest

from agenda import BERLIN, NEW_YORK, utc
from harness import CLI, run
from invitations import (HEADERS, ZONES, Stored, calendar, component, event, mail, observance, values,
                         yearly)
from outlook import Change, Pattern, object_id

START = "DTSTART;TZID=Europe/Berlin:20260310T100000"
TIMES = START + "\nDTEND;TZID=Europe/Berlin:20260310T110000"
WEEKLY = "RRULE:FREQ=WEEKLY;BYDAY=TU;COUNT=6"
SECOND = "RECURRENCE-ID;TZID=Europe/Berlin:20260317T100000"
FROM_BOB = "From: Bob <bob@example.com>\nTo: Ann <ann@example.com>\nSubject: Accepted: Review"
MON, TUE, WED, THU, FRI = (1 << n for n in range(1, 6))


def invitation(*events, method="REQUEST", **options):
    return mail(calendar(*ZONES.values(), *events, method=method), **options)


def streams(stored):
    ole = olefile.OleFileIO(io.BytesIO(stored.msg))
    return [ole.openstream(entry).read() for entry in ole.listdir() if len(entry) == 1]


def test_a_request_has_the_properties_of_outlook():
    pdf = "Content-Type: application/pdf; name=plan.pdf\n\n%PDF"
    alarm = component("VALARM", "ACTION:DISPLAY", "TRIGGER:-PT1H30M")
    source = invitation(event(TIMES, WEEKLY, r"LOCATION:Room 4\, left", "SEQUENCE:3", "CLASS:PRIVATE",
                              "PRIORITY:1", r"CATEGORIES:Plans,Q\,1", "CATEGORIES:plans",
                              "X-MICROSOFT-CDO-BUSYSTATUS:OOF", alarm), others=[pdf])
    stored = Stored(source)
    expected = {
        "MessageClass": "IPM.Schedule.Meeting.Request", "Body": "Please come.",
        "AppointmentStartWhole": "2026-03-10T09:00:00Z", "AppointmentEndWhole": "2026-03-10T10:00:00Z",
        "AppointmentDuration": 60, "AppointmentSubType": False, "Location": "Room 4, left",
        "AppointmentSequence": 3, "OwnerCriticalChange": "2026-03-03T09:00:00Z", "Recurring": True,
        "GlobalObjectId": object_id(b"vCal-Uid\1\0\0\0review-1@example.com"),
        "TimeZoneStruct": BERLIN.as_struct(), "Sensitivity": 2, "Importance": 2,
        "Keywords": ["Plans", "Q 1"], "BusyStatus": 1, "IntendedBusyStatus": 3,
        "ReminderSet": True, "ReminderDelta": 90, "ResponseRequested": True,
    }
    props = stored.props()
    assert {name: props.get(name) for name in expected} == expected
    assert BERLIN.name.encode("utf-16le") in props["AppointmentTimeZoneDefinitionRecur"]
    assert (stored.files(), stored.warnings) == (["application/pdf"], "")
    assert run(CLI, "original", input=stored.msg).stdout == source
    assert Stored(source).msg == stored.msg


DAY = date(2026, 3, 10)
PATTERNS = {
    "FREQ=DAILY;INTERVAL=11": Pattern(0, DAY, 11),
    "FREQ=DAILY;BYDAY=MO,TU,WE,TH,FR": Pattern(1, DAY, weekdays=MON | TUE | WED | THU | FRI),
    "FREQ=WEEKLY;COUNT=6": Pattern(1, DAY, weekdays=TUE, count=6, last=date(2026, 4, 14)),
    "FREQ=WEEKLY;INTERVAL=3;BYDAY=TU,FR;BYHOUR=10;BYMINUTE=0": Pattern(1, DAY, 3, TUE | FRI),
    "FREQ=MONTHLY;INTERVAL=5": Pattern(2, DAY, 5, day=10),
    "FREQ=MONTHLY;UNTIL=20261210T090000Z": Pattern(2, DAY, day=10, last=date(2026, 12, 10)),
    "FREQ=MONTHLY;BYDAY=2TU": Pattern(3, DAY, 1, TUE, 2),
    "FREQ=YEARLY": Pattern(2, DAY, 12, day=10, yearly=True),
    "FREQ=YEARLY;INTERVAL=2;BYMONTH=3;BYDAY=TU;BYSETPOS=2": Pattern(3, DAY, 24, TUE, 2),
}


@pytest.mark.parametrize("rule", PATTERNS)
def test_a_rule_has_the_published_layout(rule):
    pattern = replace(PATTERNS[rule], offset=600, length=60, week_start=1)
    assert pattern.for_appointment() in streams(Stored(invitation(event(TIMES, "RRULE:" + rule))))


def test_deleted_and_changed_instances():
    moved = event(SECOND, "DTSTART:20260318T130000Z", "DURATION:PT1H", "SUMMARY:Über", "LOCATION:Hall",
                  "DESCRIPTION:Only this time")
    dropped = event("RECURRENCE-ID:20260407T080000Z", "STATUS:CANCELLED")
    series = event(TIMES, WEEKLY, "EXDATE:20260324T090000Z,20260325T090000Z,20260324T090000Z")
    stored = Stored(invitation(moved, series, dropped))
    change = Change(datetime(2026, 3, 17, 10), datetime(2026, 3, 18, 14), "Über", "Hall")
    pattern = replace(PATTERNS["FREQ=WEEKLY;COUNT=6"], offset=600, length=60, week_start=1,
                      deleted=[date(2026, 3, 24), date(2026, 4, 7)], changes=[change])
    assert pattern.for_appointment() in streams(stored)
    assert stored.files() == []
    back = stored.back()
    assert [back.events()[1][name] for name in ("SUMMARY", "DESCRIPTION")] == ["Über", "Only this time"]
    msgfile.check(stored.msg, received=True)


@pytest.mark.parametrize("status, kind", [("ACCEPTED", "Pos"), ("tentative", "Tent"), ("DECLINED", "Neg")])
def test_a_reply_has_the_answer_of_its_author(status, kind):
    people = f"ATTENDEE;PARTSTAT=ACCEPTED:mailto:cy@example.com\nATTENDEE;PARTSTAT={status}:MAILTO:Bob@example.com"
    stored = Stored(invitation(event(TIMES, people, "COMMENT:I will be late."), method="REPLY", headers=FROM_BOB))
    props = stored.props()
    assert props["MessageClass"] == "IPM.Schedule.Meeting.Resp." + kind
    assert props["AttendeeCriticalChange"] == "2026-03-03T09:00:00Z"
    assert props["Body"].split("\r\n\r\n") == ["Please come.", "I will be late."]
    answer = stored.back().events()[0]
    assert (answer["ATTENDEE"], answer["ORGANIZER"]) == ("mailto:bob@example.com", "mailto:ann@example.com")
    assert answer["ATTENDEE"].params["PARTSTAT"] == status.upper()


def test_a_counter_proposal():
    present = "X-MS-OLK-ORIGINALSTART:20260309T090000Z\nX-MS-OLK-ORIGINALEND:20260309T100000Z"
    props = Stored(invitation(event(TIMES, present), method="COUNTER", headers=FROM_BOB)).props()
    assert props["MessageClass"] == "IPM.Schedule.Meeting.Resp.Tent" and props["AppointmentCounterProposal"]
    assert props["AppointmentProposedStartWhole"] == "2026-03-10T09:00:00Z"
    assert props["AppointmentStartWhole"] == "2026-03-09T09:00:00Z"


@pytest.mark.parametrize("times", [TIMES, ""])
def test_one_instance_is_cancelled(times):
    uid = object_id().hex().upper()
    stored = Stored(invitation(event(SECOND, times, uid=uid), method="CANCEL"))
    props = stored.props()
    assert (props["MessageClass"], props["AppointmentStateFlags"]) == ("IPM.Schedule.Meeting.Canceled", 7)
    assert props["GlobalObjectId"] == object_id(instance=date(2026, 3, 17))
    assert props["CleanGlobalObjectId"] == object_id()
    back = stored.back()
    assert back.events()[0]["UID"] == uid
    assert back.when(back.events()[0], "RECURRENCE-ID") == utc(2026, 3, 17, 9)


def test_the_mail_keeps_its_subject_and_recipients():
    people = ["ORGANIZER;CN=Olga:mailto:olga@example.com", "ATTENDEE;PARTSTAT=ACCEPTED:mailto:bob@example.com",
              'ATTENDEE;ROLE=OPT-PARTICIPANT;CN="Doe; Cy: PhD":mailto:cy@example.com',
              "ATTENDEE;CUTYPE=ROOM;CN=Hall:invalid:nomail"]
    stored = Stored(invitation(event(TIMES, *people), headers=HEADERS.replace("Review", "Review @ 10:00")))
    props = stored.props()
    assert (props["Subject"], props["DisplayTo"]) == ("Review @ 10:00", "Bob")
    assert len(stored.message()["recipients"]) == 1 and stored.files() == ["text/calendar"]
    assert [props[name + "AttendeesString"] for name in ("All", "To", "Cc")] == [
        "bob@example.com; Doe; Cy: PhD; Hall", "bob@example.com", "Doe; Cy: PhD"]
    back = stored.back()
    found = back.events()[0]
    assert (found["SUMMARY"], found["ORGANIZER"]) == ("Review", "mailto:olga@example.com")
    assert found["ATTENDEE"].params["PARTSTAT"] == "ACCEPTED"
    assert (back.mail["To"], back.mail["Cc"]) == ("Bob <bob@example.com>", None)
    msgfile.check(stored.msg, received=True)


@pytest.mark.parametrize("text, body", [("", "Dial 555,\r\nthen 1."), ("Dial 555, then 1.", "Dial 555, then 1."),
                                        ("Hello", "Hello\r\n\r\nDial 555,\r\nthen 1.")])
def test_the_description_is_shown_once(text, body):
    assert Stored(invitation(event(TIMES, r"DESCRIPTION:Dial 555\,\nthen 1."), text=text)).props()["Body"] == body


def test_the_description_joins_a_formatted_body():
    html = "Content-Type: text/html\n\n<html><body><b>Hello</b></body></html>"
    back = Stored(invitation(event(TIMES, "DESCRIPTION:Dial <555>"), others=[html])).back()
    assert "<b>Hello</b>" in back.text("text/html") and "Dial &lt;555&gt;" in back.text("text/html")


@pytest.mark.parametrize("name", ["Eastern Standard Time", "America/Detroit"])
def test_a_zone_is_known_by_its_name(name):
    props = Stored(mail(calendar(event(f"DTSTART;TZID={name}:20260310T100000", WEEKLY)))).props()
    assert (props["AppointmentStartWhole"], props["TimeZoneStruct"]) == ("2026-03-10T14:00:00Z", NEW_YORK.as_struct())


@pytest.mark.parametrize("wall, instant", [("20061030T100000", "2006-10-30T15:00"),  # by former rules
                                           ("20260308T023000", "2026-03-08T07:30"),  # skipped
                                           ("20261101T013000", "2026-11-01T05:30")])  # repeated
def test_a_local_time_is_read_as_the_standard_says(wall, instant):
    props = Stored(invitation(event(f"DTSTART;TZID=America/New_York:{wall}"))).props()
    assert props["AppointmentStartWhole"] == props["AppointmentEndWhole"] == instant + ":00Z"


@pytest.mark.parametrize("lines", [
    "DTSTART;VALUE=DATE:20260310",
    "DTSTART:20260310T000000\nDTEND:20260311T000000",
    "DTSTART;TZID=Australia/Sydney:20260310T000000\nDURATION:P1D\nX-MICROSOFT-CDO-ALLDAYEVENT:TRUE",
])
def test_a_whole_day(lines):
    back = Stored(invitation(event(lines))).back()
    assert [back.when(back.events()[0], name) for name in ("DTSTART", "DTEND")] == [DAY, date(2026, 3, 11)]


PLAIN = calendar(ZONES["Europe/Berlin"], event(TIMES, WEEKLY, "LOCATION:Büro"))
SPELLINGS = {
    "CRLF": PLAIN.replace("\n", "\r\n").encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace("Bü", "B\n ü").encode("utf-16"),
    "Latin-1 without a label": PLAIN.encode("latin-1"),
    "fold within a character": PLAIN.encode().replace(b"\xc3\xbc", b"\xc3\r\n\t\xbc"),
    "blank lines and spaces": PLAIN.replace("\n", " \n\n").encode(),
    "no last line end": PLAIN.rstrip().encode(),
    "lower case": PLAIN.replace(WEEKLY, WEEKLY.lower() + ";").replace("BEGIN", "begin").encode(),
    "unquoted colon": PLAIN.replace("Europe/Berlin", "(GMT+01:00) Berlin").encode(),
    "quoted name": PLAIN.replace("=Europe/Berlin", '="Berlin, Bern; Rom"')
                        .replace(":Europe/Berlin", r":Berlin\, Bern\; Rom").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_calendar_as_programs_write_it(spelling):
    kind = "text/calendar; method=REQUEST\nContent-Transfer-Encoding: base64"
    props = Stored(mail(base64.encodebytes(SPELLINGS[spelling]), kind=kind)).props()
    assert (props["Location"], props["AppointmentStartWhole"]) == ("Büro", "2026-03-10T09:00:00Z")
    assert (props["TimeZoneStruct"], props["Recurring"]) == (BERLIN.as_struct(), True)


LEAP_DAY = "DTSTART;VALUE=DATE:20280229"
JERUSALEM = component(
    "VTIMEZONE", "TZID:Asia/Jerusalem",
    observance("DAYLIGHT", "20130329T020000", "+0200", "+0300", yearly(3, "BYDAY=FR;BYMONTHDAY=23,24,25,26,27,28,29")),
    observance("STANDARD", "20131027T020000", "+0300", "+0200", yearly(10, "BYDAY=-1SU")))
KEPT = {
    "FREQ=HOURLY": [event(TIMES, "RRULE:FREQ=HOURLY")],
    "BYMONTHDAY=10,20": [event(TIMES, "RRULE:FREQ=MONTHLY;BYMONTHDAY=10,20")],
    "BYDAY=2TU,4TU": [event(TIMES, "RRULE:FREQ=MONTHLY;BYDAY=2TU,4TU")],
    "YEARLY;BYMONTHDAY=10": [event(TIMES, "RRULE:FREQ=YEARLY;BYMONTHDAY=10")],
    "INTERVAL=2;BYDAY=TU": [event(TIMES, "RRULE:FREQ=DAILY;INTERVAL=2;BYDAY=TU")],
    "INTERVAL=65537": [event(TIMES, "RRULE:FREQ=DAILY;INTERVAL=65537")],
    "BYHOUR=11": [event(TIMES, "RRULE:FREQ=DAILY;BYHOUR=11")],
    "RSCALE=HEBREW": [event(TIMES, "RRULE:RSCALE=HEBREW;FREQ=YEARLY")],
    "starts off its rule": [event(TIMES, "RRULE:FREQ=WEEKLY;BYDAY=MO")],
    "skips short months": [event(LEAP_DAY, "RRULE:FREQ=YEARLY;INTERVAL=4")],
    "so long a series": [event(TIMES, "RRULE:FREQ=DAILY;COUNT=2000000000")],
    "ends before it starts": [event(TIMES, "RRULE:FREQ=DAILY;UNTIL=20260101")],
    "two rules": [event(TIMES, WEEKLY, "RRULE:FREQ=DAILY")],
    "RDATE": [event(TIMES, "RDATE:20260401T100000Z")],
    "no one yearly rule": [JERUSALEM, event("DTSTART;TZID=Asia/Jerusalem:20260310T100000", "RRULE:FREQ=DAILY")],
    "length of the first": [event(START, "DURATION:PT30S", WEEKLY)],
    "EXDATE has the wrong time": [event(TIMES, WEEKLY, "EXDATE:20260317T100000Z")],
    "series does not have": [event(TIMES, WEEKLY), event("RECURRENCE-ID:20260318T090000Z", TIMES)],
    "changed twice": [event(TIMES, WEEKLY), event(SECOND, TIMES), event(SECOND, TIMES)],
    "time of a changed instance": [event(TIMES, WEEKLY), event(SECOND, "DTSTART:20261025T013000Z")],
    "range of instances": [event("RECURRENCE-ID;RANGE=THISANDFUTURE:20260317T090000Z", TIMES)],
    "without their series": [event(SECOND, TIMES), event("RECURRENCE-ID:20260324T090000Z", TIMES)],
    "several meetings": [event(TIMES), event(TIMES, uid="other")],
    "time without a zone": [event("DTSTART:20260310T100000")],
    'zone "Mars/Olympus" is not known': [event("DTSTART;TZID=Mars/Olympus:20260310T100000")],
    "not valid": [event("DTSTART:20261345T100000Z")],
    "end does not suit": [event(START, "DTEND:20260101T100000Z")],
    "no start": [event()],
    "no UID": [event(TIMES, uid="")],
    "not one whole VCALENDAR": ["BEGIN:VEVENT"],
    "more than 50000 lines": [event(TIMES, "X-A:b\n" * 50000)],
    "more than 1000 events": [event(SECOND)] * 1001,
    "more than 10000 deleted": [event(TIMES, WEEKLY, "EXDATE:" + "20260317," * 10001)],
}


@pytest.mark.parametrize("reason", KEPT)
def test_what_the_properties_cannot_express_stays_a_file(reason):
    stored = Stored(invitation(*KEPT[reason]))
    assert "a calendar stays an attached file" in stored.warnings and reason in stored.warnings
    message = stored.message()
    assert message["class"] == "IPM.Note" and "GlobalObjectId" not in values(message)
    assert [values(row)["AttachMimeTag"] for row in message["attachments"]] == ["text/calendar"]


def test_more_deleted_instances_than_libical_reads_from_a_line():
    days = [date.fromordinal(DAY.toordinal() + n) for n in range(1, 601)]
    lines = ["DTSTART;VALUE=DATE:20260310", "RRULE:FREQ=DAILY;COUNT=602",
             "EXDATE;VALUE=DATE:" + ",".join(f"{day:%Y%m%d}" for day in days)]
    assert Stored(invitation(event(*lines))).back().occurrences(700) == [DAY, date(2027, 11, 1)]


@pytest.mark.parametrize("source", [
    invitation(event(TIMES), method="PUBLISH"),
    invitation(component("VTODO", "UID:1")),
    invitation(event(TIMES), kind="text/calendar\nContent-Disposition: attachment; filename=a.ics"),
    invitation(event(TIMES, "ATTENDEE;PARTSTAT=DELEGATED:mailto:bob@example.com"), method="REPLY"),
], ids=["published", "task", "attached file", "delegated"])
def test_other_calendars_stay_files(source):
    stored = Stored(source)
    assert (stored.message()["class"], stored.files()) == ("IPM.Note", ["text/calendar"])


@pytest.mark.parametrize("source", [
    invitation(event(TIMES, "ATTACH;VALUE=BINARY;ENCODING=BASE64:JVBERg==")),
    invitation(event(TIMES, "ATTENDEE;PARTSTAT=ACCEPTED:mailto:cy@example.com"), method="REPLY"),
], ids=["file within", "reply for another"])
def test_a_calendar_with_more_than_the_properties_hold_is_attached_too(source):
    stored = Stored(source)
    assert stored.message()["class"].startswith("IPM.Schedule.Meeting.") and stored.files() == ["text/calendar"]


def test_forwarded_invitations_up_to_a_limit():
    forwarded = "Content-Type: message/rfc822\n\n" + invitation(event(TIMES)).decode().replace("=part", "=in").replace("--part", "--in")
    source = mail("", kind="text/plain", others=[forwarded] * 17)
    stored = Stored(source)
    message = stored.message()
    assert message["class"] == "IPM.Note"
    assert [row["message"]["class"] for row in message["attachments"]] == [
        *["IPM.Schedule.Meeting.Request"] * 16, "IPM.Note"]
    assert run(CLI, "original", input=stored.msg).stdout == source


def test_extract_gives_the_calendar_as_it_was_sent(tmp_path):
    (tmp_path / "mail.eml").write_bytes(mail(PLAIN))
    run(CLI, "extract", "-C", tmp_path / "out", tmp_path / "mail.eml")
    assert [path.read_text() for path in (tmp_path / "out").rglob("*.ics")] == [PLAIN]
