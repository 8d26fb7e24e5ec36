"""Contacts, lists, tasks, reports and votes."""

import base64
import struct
from datetime import date, datetime, timezone

import pytest
import vobject

from agenda import Converted
from harness import CLI, run
from outlook import ADDRESS, BODY, CLASS, COMMON, SUBJECT, TASK, Item, Pattern, person, tnef

PHOTO = b"\xff\xd8\xff\xe0" + bytes(range(256))


def test_a_contact_becomes_a_vcard_with_its_photo():
    props = {
        CLASS: "IPM.Contact", BODY: "Met at the fair,\r\nEND:VCARD", 0x3001: "Dr Zoë Müller; " + "é" * 60,
        0x3A06: "Zoë", 0x3A11: "Müller", 0x3A45: "Dr", 0x3A16: "A; B", 0x3A18: "Sales",
        0x3A1C: "+1 555 0100", 0x3A42: datetime(1979, 12, 31, 23),
        (ADDRESS, 0x8045): "1 High St\r\nFloor 2", (ADDRESS, 0x8046): "Leeds",
        (ADDRESS, 0x8083): "/o=Example/cn=zoe", (ADDRESS, 0x8084): "zoe@example.com",
    }
    photo = {0x3707: "ContactPicture.jpg", 0x3705: 1, 0x3701: PHOTO, 0x7FFF: True}
    converted = Converted(Item(props, (), [photo]))
    text = converted.text("text/vcard")
    card = vobject.readOne(text)

    assert max(len(line.encode()) for line in text.splitlines()) <= 75
    assert card.fn.value == props[0x3001]
    assert (card.n.value.prefix, card.n.value.given, card.n.value.family) == ("Dr", "Zoë", "Müller")
    assert card.org.value == ["A; B", "Sales"]
    assert (card.tel.value, card.tel.params["TYPE"][0]) == ("+1 555 0100", "CELL")
    assert (card.adr.value.street, card.adr.value.city) == ("1 High St\nFloor 2", "Leeds")
    assert card.email.value == "zoe@example.com"
    assert card.bday.value == "1980-01-01"
    assert card.note.value == "Met at the fair,\nEND:VCARD"
    assert card.photo.value == PHOTO
    assert len(converted.names) == 1 and converted.names[0].endswith(".vcf")


def one_off(*strings):
    provider = bytes.fromhex("812B1FA4BEA310199D6E00DD010F5402")
    return bytes(4) + provider + b"\0\0\x01\x80" + "".join(s + "\0" for s in strings).encode("utf-16le")


@pytest.mark.parametrize("damaged", [[], [b"junk"]])
def test_a_distribution_list_becomes_a_group(damaged):
    members = damaged + [one_off("Bob", "SMTP", "bob@example.com"), one_off("C", "SMTP", "c@example.com")]
    converted = Converted(Item({CLASS: "IPM.DistList", (ADDRESS, 0x8053): "Team", (ADDRESS, 0x8054): members}))
    card = vobject.readOne(converted.text("text/vcard"))
    assert (card.fn.value, card.kind.value) == ("Team", "group")
    assert [m.value for m in card.member_list] == ["mailto:bob@example.com", "mailto:c@example.com"]
    assert ("winmail.dat" in converted.names) == bool(damaged)


def task(props={}):
    return Item({
        CLASS: "IPM.Task", SUBJECT: "File the return", BODY: "Before noon.", (TASK, 0x8101): 1,
        (TASK, 0x8102): 0.29, (TASK, 0x8104): datetime(2027, 1, 4), (TASK, 0x8105): datetime(2027, 1, 8),
        (COMMON, 0x8519): bytes(range(16)), (COMMON, 0x8503): True,
        (COMMON, 0x8502): datetime(2027, 1, 8, 7),
    } | props)


def test_a_task_becomes_a_vtodo():
    weekly = Pattern(1, date(2026, 12, 7), weekdays=2, count=8, last=date(2027, 1, 25))
    (todo,) = Converted(task({(TASK, 0x8116): weekly.for_task()})).calendar().walk("VTODO")
    assert (todo["SUMMARY"], todo["DESCRIPTION"]) == ("File the return", "Before noon.")
    assert (todo["STATUS"], todo["PERCENT-COMPLETE"]) == ("IN-PROCESS", 29)
    assert (todo["DTSTART"].dt, todo["DUE"].dt) == (date(2027, 1, 4), date(2027, 1, 8))
    assert (todo["RRULE"]["BYDAY"], todo["RRULE"]["UNTIL"]) == (["MO"], [date(2027, 1, 25)])
    assert todo.walk("VALARM")[0]["TRIGGER"].dt == datetime(2027, 1, 8, 7, tzinfo=timezone.utc)


def test_a_finished_task_without_dates():
    never = datetime(4501, 1, 1)
    props = {(TASK, 0x8101): 2, (TASK, 0x8104): never, (TASK, 0x8105): never}
    (todo,) = Converted(task(props)).calendar().walk("VTODO")
    assert (todo["STATUS"], todo["PERCENT-COMPLETE"]) == ("COMPLETED", 100)
    assert "DUE" not in todo and "DTSTART" not in todo


def test_a_task_that_restarts_on_completion_keeps_the_winmail_dat():
    converted = Converted(task({(TASK, 0x8116): Pattern(0, date(2027, 1, 4), 3, sliding=True).for_task()}))
    assert "RRULE" not in converted.calendar().walk("VTODO")[0]
    assert "winmail.dat" in converted.names
    assert "last completed" in converted.warnings


@pytest.mark.parametrize("suffix, method, status", [
    ("", "REQUEST", "NEEDS-ACTION"), (".Accept", "REPLY", "ACCEPTED"), (".Decline", "REPLY", "DECLINED")])
def test_a_task_request_carries_its_task(suffix, method, status):
    props = {CLASS: "IPM.TaskRequest" + suffix, 0x0064: "SMTP", 0x0065: "alice@example.com"}
    converted = Converted(Item(props, [person("Bob", "bob@example.com")], [{0x3705: 5, 0x3701: task()}]))
    (todo,) = converted.calendar().walk("VTODO")
    assert converted.calendar()["METHOD"] == method
    assert (todo["SUMMARY"], todo["UID"]) == ("File the return", bytes(range(16)).hex().upper())
    assert todo["ATTENDEE"].params["PARTSTAT"] == status


def test_a_read_receipt_is_readable():
    props = {CLASS: "Report.IPM.Note.IPNRN", 0x0049: "Offer", 0x0032: datetime(2027, 1, 4, 9, 30)}
    assert Converted(Item(props)).text("text/plain").splitlines()[:4] == [
        "Your message was read.", "", "  Subject: Offer", "  Reported: 2027-01-04 09:30 UTC"]


def test_a_non_delivery_report_says_who_and_why():
    row = person("Bob", "bob@example.com") | {0x0C20: 511, 0x0C1B: "550 no such user"}
    text = Converted(Item({CLASS: "REPORT.IPM.Note.NDR"}, [row])).text("text/plain")
    for words in ("could not be delivered", "bob@example.com", "5.1.1", "550 no such user"):
        assert words in text


def test_voting_options_are_shown():
    verbs = [(0, "Reply"), (4, "Да"), (4, "Нет")]
    stream = struct.pack("<HI", 0x102, len(verbs))
    for kind, name in verbs:
        narrow = bytes([len(name)]) + name.encode("ascii", "replace")
        stream += struct.pack("<I", kind) + narrow + b"\x08IPM.Note\0" + narrow + bytes(29)
    stream += b"\x04\x01" + b"".join((bytes([len(n)]) + n.encode("utf-16le")) * 2 for _, n in verbs)
    text = Converted(Item({BODY: "Lunch?", (COMMON, 0x8520): stream})).text("text/plain")
    assert [line for line in text.splitlines() if "*" in line] == ["  * Да", "  * Нет"]
    assert "Lunch?" in text
    assert "Vote: Да" in Converted(Item({(COMMON, 0x8524): "Да"})).text("text/plain")


def test_a_contact_keeps_every_number_and_post_office_box():
    numbers = {tag: f"+1 555 {tag}" for tag in (0x3A02, 0x3A1D, 0x3A23, 0x3A2C, 0x3A2D, 0x3A2E, 0x3A4B)}
    others = {0x3A5E: "Box 1", 0x3A64: "Box 2", 0x3A19: "Room 12"}
    card = vobject.readOne(Converted(Item({CLASS: "IPM.Contact"} | numbers | others)).text("text/vcard"))
    assert sorted(line.value for line in card.tel_list) == sorted(numbers.values())
    assert [line.value.box for line in card.adr_list] == ["Box 1", "Box 2"]
    assert card.x_ms_office.value == "Room 12"


@pytest.mark.parametrize("rich", [{}, {0x1013: b"<p>Lunch at noon today?"}])
@pytest.mark.parametrize("subtypes", [["plain"], ["html"], ["plain", "html"]])
def test_a_notice_reaches_readers_of_text_and_of_html(rich, subtypes):
    def shown(part, wanted):
        """What a client shows that takes the last alternative of the wanted type, if there is one."""
        if not part.is_multipart():
            return part.get_content() if part.get_content_maintype() == "text" else ""
        children = part.get_payload()
        if part.get_content_subtype() == "alternative":
            fitting = [each for each in children if wanted in (p.get_content_subtype() for p in each.walk())]
            children = (fitting or children)[-1:]
        return "".join(shown(each, wanted) for each in children)

    own = "".join(f"--a\nContent-Type: text/{kind}\n\nLunch at noon today?\n" for kind in subtypes)
    own = f"Content-Type: multipart/alternative; boundary=a\n\n{own}--a--\n" if subtypes[1:] else own[4:]
    item = Item({BODY: "Lunch at noon today?", (COMMON, 0x8524): "Approve"} | rich)
    mail = (f"Content-Type: multipart/mixed; boundary=m\n\n--m\n{own}--m\nContent-Type: application/ms-tnef\n"
            f"Content-Transfer-Encoding: base64\n\n{base64.encodebytes(tnef(item)).decode()}--m--\n").encode()
    for wanted in "plain", "html":
        text = shown(Converted(mail).mail, wanted)
        assert (text.count("Vote: Approve"), text.count("Lunch at noon")) == (1, 1)
    once = run(CLI, "convert", "--keep-tnef", input=mail).stdout
    assert run(CLI, "convert", "--keep-tnef", input=once).stdout == once
