"""Where calendar objects, cards and notices go in the tree. tests/calendar checks what they say."""

from datetime import datetime, timezone

import winmail as w
from reading import bodies, convert, converted, files, parts, shape

START, END = 0x0060, 0x0061
NOON = datetime(2024, 2, 29, 12, tzinfo=timezone.utc)
REQUEST = {w.CLASS: "IPM.Schedule.Meeting.Request", w.SUBJECT: "Lunch", START: NOON, END: NOON}
RECEIPT = {w.CLASS: "REPORT.IPM.Note.IPNRN"}


def test_a_request_is_an_alternative_to_the_mails_text():
    mail = converted(w.mail(w.tnef(REQUEST, [w.file("menu.pdf")])))
    assert shape(mail) == "mixed(alternative(plain calendar) pdf)"
    [calendar] = parts(mail, "text/calendar")
    assert (calendar.get_param("method"), calendar.get_filename()) == ("REQUEST", None)
    text = calendar.get_content().replace("\r\n ", "")
    assert "DESCRIPTION:Hello Bob" in text and "mailto:bob@example.org" in text


def test_an_invitations_html_and_calendar_are_alternatives_within_one_related():
    picture = w.file("a.png", w.PNG) | {w.CONTENT_ID: "a"}
    stream = w.tnef(REQUEST | w.html('Hello Bob<img src="cid:a">'), [picture])
    tree = "related(alternative(plain html calendar) png)"
    assert [shape(converted(source)) for source in (stream, w.mail(stream))] == [tree, f"mixed({tree})"]


def test_an_invitation_gets_html_for_words_that_its_description_lacks():
    stream = w.tnef(REQUEST | {w.BODY: "Hello Bob"})
    assert shape(converted(w.mail(stream))) == "mixed(alternative(plain calendar))"
    source = w.mail(stream, "CAUTION <outside>\n\nHello Bob")
    mail = converted(source)
    assert shape(mail) == "mixed(alternative(plain html calendar))"
    assert "CAUTION &lt;outside&gt;<br><br>Hello Bob" in bodies(mail, "html")[0]
    assert convert(source, "--keep-tnef").count(b"text/html") == 1


def test_a_task_is_attached_below_its_text():
    stream = w.tnef({w.CLASS: "IPM.Task", w.SUBJECT: "Paint", w.BODY: "Hello Bob"})
    for source in stream, w.mail(stream):
        mail = converted(source)
        [(name, data)] = files(mail)
        assert (shape(mail), name[-4:], b"BEGIN:VTODO" in data) == ("mixed(plain calendar)", ".ics", True)


def test_embedded_items_are_files_unless_they_have_more():
    appointment = REQUEST | {w.CLASS: "IPM.Appointment"}
    streams = [
        w.tnef(appointment),
        w.tnef({w.CLASS: "IPM.Contact", w.SUBJECT: "Jo", w.DISPLAY_NAME: "Jo"}),
        w.tnef(appointment, [w.file("menu.pdf")]),
    ]
    mail = converted(w.mail(w.tnef({}, map(w.message, streams))))
    with_file = "rfc822(mixed(alternative(plain calendar) pdf))"
    assert shape(mail) == f"mixed(plain calendar vcard {with_file})"
    assert [name for name, _ in files(mail)] == ["Lunch.ics", "Jo.vcf", "menu.pdf"]


def test_an_item_that_cannot_be_rendered_keeps_the_tnef(mailscribe):
    source = w.mail(w.tnef({w.CLASS: "IPM.Schedule.Meeting.Request"}, [w.file("menu.pdf")]))
    assert shape(converted(source)) == "mixed(plain pdf ms-tnef)"
    assert b"IPM.Schedule.Meeting.Request is not" in mailscribe("convert", input=source).stderr


def test_a_notice_stands_above_the_bodies():
    mail = converted(w.tnef(RECEIPT | w.html("<html><BODY class=x><p>Original</p></BODY></html>")))
    [text], [html] = bodies(mail), bodies(mail, "html")
    assert text.index("read") < text.index("Original")
    assert html.index("class=x>") < html.index("read") < html.index("Original")


def test_a_report_keeps_its_own_text_first_and_once():
    own, notice = bodies(converted(w.mail(w.tnef(RECEIPT | {w.BODY: "Hello Bob"}))))
    assert own == "Hello Bob" and "read" in notice and "Hello" not in notice
