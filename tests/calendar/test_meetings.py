"""Single meetings, their updates and replies."""

from datetime import date, datetime, timedelta

import pytest

from agenda import BERLIN, NEW_YORK, TOKYO, Converted, in_mail, utc
from harness import CLI, run
from outlook import (ALL_DAY, APPOINTMENT, BODY, CLASS, COMMON, END, LOCATION, MEETING, OBJECT_ID,
                     PATTERN, PUBLIC, REPLACE_TIME, START, SUBJECT, ZONE_END, ZONE_START,
                     ZONE_STRUCT, Change, Item, Pattern, object_id, person)


NOON = utc(2027, 7, 1, 12)
BOB = person("Bob", "bob@example.com")


def meeting(props={}, recipients=(BOB,), kind="Schedule.Meeting.Request"):
    base = {
        CLASS: "IPM." + kind,
        SUBJECT: "Budget",
        BODY: "Bring figures;\r\nall, please.",
        0x0042: "Alice", 0x0064: "SMTP", 0x0065: "alice@example.com",
        START: NOON,
        END: NOON + timedelta(hours=1),
        ZONE_START: BERLIN.as_definition(),
        OBJECT_ID: object_id(),
        (MEETING, 0x1A): utc(2027, 6, 1, 8),
        (MEETING, 0x01): utc(2027, 6, 2, 8),
    }
    return Item(base | props, recipients)


def attendees(event):
    found = event.get("ATTENDEE", [])
    return {str(each): dict(each.params) for each in (found if isinstance(found, list) else [found])}


def test_a_request_has_all_that_outlook_shows():
    people = [BOB | {0x5FFF: 3}, person("Carol, C.", "carol@example.com", 2),
              person("Room", "room@example.com", 3), person("Alice", "alice@example.com") | {0x5FFD: 3}]
    converted = Converted(meeting({
        LOCATION: "Room 1, east", (APPOINTMENT, 0x8201): 4, (APPOINTMENT, 0x8205): 1,
        (APPOINTMENT, 0x8224): 3, (COMMON, 0x8503): True, (COMMON, 0x8501): 30,
        (COMMON, 0x8506): True, 0x0017: 2, (PUBLIC, "Keywords"): ["Rot", "Grün"],
    }, people))
    (event,) = converted.events()

    assert converted.calendar()["METHOD"] == "REQUEST"
    assert converted.parts["text/calendar"] in converted.parts["multipart/alternative"].iter_parts()
    assert converted.when(event, "DTSTART") == NOON
    assert converted.when(event, "DTEND") == NOON + timedelta(hours=1)
    assert event["DTSTART"].params["TZID"] == BERLIN.name
    assert event["DTSTAMP"].dt == utc(2027, 6, 1, 8)
    expected = {
        "UID": object_id().hex().upper(), "SEQUENCE": 4, "SUMMARY": "Budget",
        "LOCATION": "Room 1, east", "DESCRIPTION": "Bring figures;\nall, please.",
        "CLASS": "PRIVATE", "PRIORITY": 1, "TRANSP": "OPAQUE", "STATUS": "CONFIRMED",
        "X-MICROSOFT-CDO-BUSYSTATUS": "OOF", "ORGANIZER": "mailto:alice@example.com",
    }
    assert {name: event[name] for name in expected} == expected
    assert [line.cats for line in event["CATEGORIES"]] == [["Rot"], ["Grün"]]
    assert event.walk("VALARM")[0]["TRIGGER"].dt == timedelta(minutes=-30)
    assert {uri: (p["CN"], p["ROLE"], p["PARTSTAT"], p["RSVP"]) for uri, p in attendees(event).items()} == {
        "mailto:bob@example.com": ("Bob", "REQ-PARTICIPANT", "ACCEPTED", "TRUE"),
        "mailto:carol@example.com": ("Carol, C.", "OPT-PARTICIPANT", "NEEDS-ACTION", "TRUE"),
        "mailto:room@example.com": ("Room", "NON-PARTICIPANT", "NEEDS-ACTION", "TRUE"),
    }


def test_the_mail_names_the_people_but_not_its_blind_copies():
    headers = ("From: dan@example.com\nSender: eve@example.com\nTo: fay@example.com\n"
               "Cc: gus@example.com\nBcc: hidden@example.com\nSubject: Updated: Budget")
    item = meeting({0x0070: "Budget"}, [person("Hidden", "hidden@example.com", 3)])
    (event,) = Converted(in_mail(item, headers)).events()
    assert event["ORGANIZER"] == "mailto:dan@example.com"
    assert event["ORGANIZER"].params["SENT-BY"] == "mailto:eve@example.com"
    assert list(attendees(event)) == ["mailto:fay@example.com", "mailto:gus@example.com"]
    assert event["SUMMARY"] == "Budget"


@pytest.mark.parametrize("kind, status", [("Pos", "ACCEPTED"), ("Tent", "TENTATIVE"), ("Neg", "DECLINED")])
def test_a_reply_goes_from_the_attendee_to_the_organizer(kind, status):
    converted = Converted(meeting(kind="Schedule.Meeting.Resp." + kind))
    (event,) = converted.events()
    assert converted.calendar()["METHOD"] == "REPLY"
    assert event["ORGANIZER"] == "mailto:bob@example.com"
    assert attendees(event) == {"mailto:alice@example.com": {"CN": "Alice", "PARTSTAT": status}}
    assert event["DTSTAMP"].dt == utc(2027, 6, 2, 8)
    assert event["COMMENT"].startswith("Bring figures")


def test_a_counter_proposal_has_the_proposed_times():
    props = {(APPOINTMENT, 0x8257): True, (APPOINTMENT, 0x8250): utc(2027, 7, 2, 9),
             (APPOINTMENT, 0x8251): utc(2027, 7, 2, 10)}
    converted = Converted(meeting(props, kind="Schedule.Meeting.Resp.Tent"))
    assert converted.calendar()["METHOD"] == "COUNTER"
    assert converted.when(converted.events()[0], "DTSTART") == utc(2027, 7, 2, 9)


@pytest.mark.parametrize("original", [
    {REPLACE_TIME: utc(2027, 6, 28, 7)},
    {(MEETING, 0x0E): 9 << 12},
    {PATTERN: Pattern(1, date(2027, 2, 1), weekdays=2).for_appointment()},
])
@pytest.mark.parametrize("kind, method", [("Canceled", "CANCEL"), ("Request", "REQUEST")])
def test_a_message_about_one_instance_names_it(kind, method, original):
    props = {OBJECT_ID: object_id(instance=date(2027, 6, 28)), ZONE_STRUCT: BERLIN.as_struct()}
    converted = Converted(meeting(props | original, kind="Schedule.Meeting." + kind))
    (event,) = converted.events()
    assert converted.calendar()["METHOD"] == method
    assert (event["STATUS"] == "CANCELLED") == (method == "CANCEL")
    assert event["UID"] == object_id().hex().upper()
    assert converted.when(event, "RECURRENCE-ID") == utc(2027, 6, 28, 7)
    assert "RRULE" not in event


def test_cancelling_an_unknown_instance_does_not_cancel_the_series():
    props = {OBJECT_ID: object_id(instance=date(2027, 6, 28))}
    converted = Converted(meeting(props, kind="Schedule.Meeting.Canceled"))
    assert "text/calendar" not in converted.parts
    assert "which instance" in converted.warnings


def test_a_foreign_uid_comes_back():
    props = {OBJECT_ID: object_id(b"vCal-Uid\1\0\0\0" b"42@example.com\0")}
    assert Converted(meeting(props)).events()[0]["UID"] == "42@example.com"


@pytest.mark.parametrize("zone, start", [
    ({ZONE_START: TOKYO.as_definition()}, utc(2027, 3, 13, 15)),
    ({ZONE_START: NEW_YORK.as_definition()}, utc(2027, 3, 14, 5)),
    ({ZONE_START: None}, utc(2027, 3, 13, 23)),
    ({ZONE_START: None, (APPOINTMENT, 0x8234): "(GMT+13:00) Samoa"}, utc(2027, 3, 13, 11)),
])
def test_an_all_day_event_is_on_the_organizers_day(zone, start):
    props = {ALL_DAY: True, START: start, END: start + timedelta(hours=23)}
    converted = Converted(meeting(props | zone, (), "Appointment"))
    (event,) = converted.events()
    assert converted.calendar()["METHOD"] == "PUBLISH"
    assert (event["DTSTART"].dt, event["DTEND"].dt) == (date(2027, 3, 14), date(2027, 3, 15))


@pytest.mark.parametrize("props", [
    {START: utc(2027, 10, 31, 0, 30), END: utc(2027, 10, 31, 1, 30)},  # 02:30 twice
    {ZONE_END: NEW_YORK.as_definition()},
    {ZONE_START: b"\x02\x01damaged"},
    {ZONE_START: None},
])
def test_a_single_event_keeps_its_instants(props):
    item = meeting(props)
    converted = Converted(item)
    (event,) = converted.events()
    assert converted.when(event, "DTSTART") == item.props[START]
    assert converted.when(event, "DTEND") == item.props[END]


def test_text_stays_text_and_a_bad_attendee_costs_nothing():
    evil = "x\r\nX-EVIL:1\x01\";Y=:"
    zone = type(BERLIN)(evil, "", -60)
    people = [person(evil, "a@example.com" + evil), {0x0C15: 1}, BOB]
    converted = Converted(meeting({
        SUBJECT: evil, LOCATION: evil, BODY: evil, (PUBLIC, "Keywords"): [evil],
        ZONE_START: zone.as_definition(), OBJECT_ID: object_id(b"vCal-Uid\1\0\0\0" + evil.encode()),
    }, people))
    (event,) = converted.events()
    assert not any("X-EVIL" in component for component in converted.calendar().walk())
    assert "\x01" not in converted.text()
    assert list(attendees(event)) == ["invalid:nomail", "mailto:bob@example.com"]
    assert "Y" not in attendees(event)["invalid:nomail"]
    assert converted.when(event, "DTSTART") == NOON


def test_an_embedded_item_is_converted_too():
    attached = {0x3705: 5, 0x3701: meeting(kind="Appointment")}
    converted = Converted(Item({CLASS: "IPM.Note", BODY: "See this."}, (), [attached]))
    assert converted.events()[0]["SUMMARY"] == "Budget"


def test_outlooks_own_items_give_the_same_through_tnef(mailscribe, corpus):
    compared = 0
    for path in sorted(corpus.glob("msg/*.msg")):
        direct = Converted(path.read_bytes())
        for kind in {"text/calendar", "text/vcard"} & set(direct.parts):
            through = Converted(mailscribe("convert", "--to", "tnef", path).stdout)
            assert through.text(kind) == direct.text(kind), path.name
            assert "winmail.dat" not in through.names, path.name
            if kind == "text/calendar" and any("RRULE" in event for event in direct.events()):
                assert direct.occurrences(60), path.name
            compared += 1
    assert compared >= 10


def test_blind_copies_of_changed_instances_and_embedded_meetings_stay_hidden():
    people = [BOB, person("Carol", "carol@example.com"), person("Hidden", "hidden@example.com", 3)]
    when = datetime(2027, 7, 2, 9)
    pattern = Pattern(0, date(2027, 7, 1), count=3, changes=[Change(when, when, "Moved", "")])
    item = meeting({PATTERN: pattern.for_appointment()}, people)
    item.attachments = [{0x3705: 5, 0x7FFD: 2, 0x7FF9: when, 0x3701: Item({BODY: "Once"}, people)}]
    forward = Item({BODY: "See this"}, (), [{0x3705: 5, 0x3701: item}])
    for source in item, forward:
        converted = Converted(in_mail(source, "From: alice@example.com\nTo: bob@example.com"))
        assert list(attendees(converted.events()[1])) == ["mailto:bob@example.com", "mailto:carol@example.com"]
        assert "hidden" not in converted.text().replace("\r\n ", "").lower()


@pytest.mark.parametrize("offset", [-10, -5, 0, 9, 12, 13])
def test_a_whole_day_without_a_zone_keeps_its_date(offset):
    start = utc(2027, 1, 15) - timedelta(hours=offset)
    props = {ALL_DAY: True, START: start, END: start + timedelta(1), ZONE_START: None}
    (event,) = Converted(meeting(props)).events()
    assert (event["DTSTART"].dt, event["DTEND"].dt) == (date(2027, 1, 15), date(2027, 1, 16))


@pytest.mark.parametrize("text", ["\x07", " \x01\r\n\x7f"])
def test_text_of_control_characters_alone_counts_as_missing(text):
    mark = b"vCal-Uid\1\0\0\0" + text.encode()
    identity = bytes(36) + len(mark).to_bytes(4, "little") + mark
    props = {SUBJECT: text, LOCATION: text, BODY: text, OBJECT_ID: identity}
    (event,) = Converted(meeting(props)).events()
    assert not {"SUMMARY", "LOCATION", "DESCRIPTION"} & set(event)
    assert event["UID"] == identity.hex().upper()
    card = Converted(Item({CLASS: "IPM.Contact", SUBJECT: text, 0x3001: text}))
    assert "FN:Unnamed" in card.text("text/vcard")


def test_an_invitation_is_not_added_again_after_a_list_has_changed_the_headers():
    item = Item({CLASS: "IPM.Schedule.Meeting.Request", OBJECT_ID: object_id(), START: NOON, END: NOON})
    mail = in_mail(item, "From: ann@example.com\nTo: list@example.com\nSubject: Review")
    once = run(CLI, "convert", "--keep-tnef", input=mail).stdout
    relayed = once.replace(b"Subject: ", b"Subject: [list] ", 1).replace(b"From: ann@", b"From: list@", 1)
    assert run(CLI, "convert", "--keep-tnef", input=relayed).stdout == relayed
