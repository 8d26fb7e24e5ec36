"""What a recipient sees in Thunderbird, for each kind of output."""

import struct
import zlib
from datetime import datetime, timedelta, timezone

import harness
import pytest
import thunderbird

import outlook as o
import winmail as w
from reading import convert

pytestmark = [pytest.mark.peer, pytest.mark.root]

TEXT = "The roof repair starts on Monday.\nPlease leave the gate open."
HTML = "<p>The roof repair starts on <b>Monday</b>.</p><p>Please leave the gate open.</p>"
RTF = r"The roof repair starts on {\b Monday}.\par Please leave the gate open.\par"
PDF = w.file("costs.pdf", b"%PDF-1.4\n")
NOON = datetime(2037, 7, 1, 12, tzinfo=timezone.utc)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with thunderbird.running(tmp_path_factory.mktemp("thunderbird")) as running:
        yield running


def png(width, height):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    header = chunk(b"IHDR", struct.pack(">II5B", width, height, 8, 0, 0, 0, 0))
    rows = chunk(b"IDAT", zlib.compress(bytes((width + 1) * height)))
    return b"\x89PNG\r\n\x1a\n" + header + rows + chunk(b"IEND", b"")


def picture(content_id, width, height):
    return w.file(f"{content_id}.png", png(width, height)) | {w.CONTENT_ID: content_id}


def words(text):
    return " ".join(text.split())


def times_shown(screen, text):
    return words(screen.text).count(words(text))


def test_before_conversion_there_is_only_winmail_dat(client):
    part = w.encoded_part(w.tnef(w.html(HTML), [PDF]), "application/ms-tnef; name=winmail.dat")
    screen = client.open(w.HEAD + w.multipart(w.text_part(TEXT), part))
    assert (words(screen.text), screen.bold, screen.attachments) == (words(TEXT), [], ["winmail.dat"])


def test_html_with_pictures(client):
    body = w.html(HTML + '<img src="cid:roof"><img src="cid:gate">')
    stream = w.tnef(body, [picture("gate", 30, 10), PDF, picture("roof", 40, 20)])
    screen = client.open(convert(w.mail(stream, TEXT)))
    assert (screen.subject, words(screen.text), screen.bold) == ("Outer", words(TEXT), ["Monday"])
    assert (screen.pictures, screen.attachments) == ([[40, 20], [30, 10]], ["costs.pdf"])
    assert (screen.invitation_bar, screen.signature) == (None, None)


def test_words_smileys_are_not_letters(client):
    smiley = "<p>See you there <span style='font-family:Wingdings'>J</span></p>"
    screen = client.open(convert(w.mail(w.tnef(w.html(HTML + smiley)), f"{TEXT}\nSee you there J")))
    assert words(screen.text) == words(f"{TEXT} See you there ☺")


def test_parts_that_only_outlook_draws_are_not_listed(client):
    vml = '<v:imagedata src="cid:Photo@01"/>'
    drawing = f'<!--[if gte vml 1]>{vml}<![endif]--><![if !vml]><img src="cid:plan"><![endif]>'
    body = w.html(f'<head><link rel="OLE-Object-Data" href="cid:oledata.mso"></head>{HTML}{drawing}')
    hidden = [w.file("oledata.mso"), picture("Photo@01", 9, 9)]
    screen = client.open(convert(w.mail(w.tnef(body, [*hidden, picture("plan", 40, 20), PDF]), TEXT)))
    assert (screen.pictures, screen.attachments) == ([[40, 20]], ["costs.pdf"])


def test_rtf_with_pictures(client):
    bitmap = struct.pack("<I2i2H24x", 40, 4, 3, 1, 24) + bytes(4 * 3 * 3)
    pictures = rf"{{\pict\pngblip {png(40, 20).hex()}}}{{\pict\dibitmap0 {bitmap.hex()}}}"
    stream = w.tnef(w.rtf(rf"{{\rtf1 {RTF}{pictures}}}".encode()), [w.file("Grüße 東京.pdf")])
    screen = client.open(convert(w.mail(stream, TEXT)))
    assert (words(screen.text), screen.bold) == (words(TEXT), ["Monday"])
    assert (screen.pictures, screen.attachments) == ([[40, 20], [4, 3]], ["Grüße 東京.pdf"])


@pytest.mark.parametrize("body", [w.html(HTML), w.rtf(rf"{{\rtf1 {RTF}}}".encode())], ids=["html", "rtf"])
def test_a_banner_and_a_footer_stay_around_the_formatted_body(client, body):
    text = f"CAUTION: this mail is from outside.\n\n{TEXT}\n\nExample Ltd is registered in England."
    screen = client.open(convert(w.mail(w.tnef(body, [PDF]), text)))
    assert (words(screen.text), screen.bold) == (words(text), ["Monday"])
    assert screen.attachments == ["costs.pdf"]


def meeting(kind, subject, sequence, body, attachments=()):
    props = {
        o.CLASS: f"IPM.Schedule.Meeting.{kind}",
        o.SUBJECT: subject,
        o.START: NOON,
        o.END: NOON + timedelta(hours=1),
        o.LOCATION: "The yard",
        o.OBJECT_ID: o.object_id(subject.encode()),
        (o.APPOINTMENT, 0x8201): sequence,
    }
    mail = w.mail(o.tnef(o.Item(props | body, (), attachments)), TEXT)
    return convert(mail.replace(b"Subject: Outer", f"Subject: {subject}".encode()))


def test_an_invitation_with_a_picture(client):
    body = w.html(HTML + '<img src="cid:map">')
    screen = client.open(meeting("Request", "Opening", 0, body, [picture("map", 40, 20), PDF]))
    assert screen.invitation_bar == "This message contains an invitation to an event."
    assert {"Accept", "Tentative", "Decline"} <= set(screen.invitation_buttons)
    assert times_shown(screen, "The yard") == 1 and "Monday" in screen.bold
    assert (screen.pictures, screen.attachments) == ([[40, 20]], ["costs.pdf"])
    event = {"title": "Opening", "start": "20370701T120000Z", "end": "20370701T130000Z"}
    assert event in client.accept_invitation()


def test_a_cancellation_removes_the_event(client):
    client.open(meeting("Request", "Inspection", 0, {}))
    assert "Inspection" in [event["title"] for event in client.accept_invitation()]
    screen = client.open(meeting("Canceled", "Inspection", 1, {}))
    assert "cancel" in screen.invitation_bar and "Delete" in screen.invitation_buttons
    assert (times_shown(screen, TEXT), screen.attachments) == (1, [])
    assert "Inspection" not in [event["title"] for event in client.accept_cancellation()]


@pytest.mark.parametrize("body", [{}, w.html(HTML)], ids=["text", "html"])
@pytest.mark.parametrize("kind", ["Task", "TaskRequest"])
def test_a_task(client, kind, body):
    task = o.Item({o.CLASS: "IPM.Task", o.SUBJECT: "Outer", (o.TASK, 0x8105): datetime(2037, 7, 1)} | body)
    request = o.Item({o.CLASS: "IPM.TaskRequest", o.SUBJECT: "Outer"} | body, (), [{w.METHOD: 5, w.DATA: task}])
    screen = client.open(convert(w.mail(o.tnef(task if kind == "Task" else request), TEXT)))
    assert (times_shown(screen, TEXT), screen.attachments) == (1, ["Outer.ics"])


def test_a_contact(client):
    name = "Zoë Müller"
    contact = {o.CLASS: "IPM.Contact", o.SUBJECT: name, w.DISPLAY_NAME: name, (o.ADDRESS, 0x8083): "zoe@example.com"}
    stream = o.tnef(o.Item({o.CLASS: "IPM.Note"}, (), [{w.METHOD: 5, w.DATA: o.Item(contact)}]))
    screen = client.open(convert(w.mail(stream, TEXT)))
    assert (times_shown(screen, TEXT), screen.attachments) == (1, [f"{name}.vcf"])
    assert times_shown(screen, "zoe@example.com") == 1


def test_an_attached_mail(client):
    body = w.html('<p>We can start in <b>May</b>.</p><img src="cid:logo">')
    inner = w.tnef({w.SUBJECT: "Our offer"} | body, [picture("logo", 30, 10), PDF])
    screen = client.open(convert(w.mail(w.tnef(w.html(HTML), [w.message(inner)]), TEXT)))
    assert (times_shown(screen, TEXT), times_shown(screen, "We can start in May.")) == (1, 1)
    assert (screen.pictures, screen.attachments) == ([[30, 10]], ["Our offer.eml", "costs.pdf"])


@pytest.fixture(scope="module")
def sign(client, tmp_path_factory):
    """sign(*options) is TEXT, signed by Alice with a certificate that Thunderbird trusts."""
    folder = tmp_path_factory.mktemp("smime")
    request = "openssl req -x509 -nodes -newkey rsa:2048 -keyout {0}/{1}.key -out {0}/{1}.pem -subj /CN={1}"
    alice = f"""-CA {folder}/ca.pem -CAkey {folder}/ca.key -addext basicConstraints=CA:FALSE
        -addext subjectAltName=email:alice@example.com -addext extendedKeyUsage=emailProtection"""
    harness.run(*request.format(folder, "ca").split())
    harness.run(*request.format(folder, "alice").split(), *alice.split())
    client.trust(harness.run("openssl", "x509", "-in", folder / "ca.pem", "-outform", "DER").stdout)
    command = f"openssl smime -sign -crlfeol -signer {folder}/alice.pem -inkey {folder}/alice.key".split()
    return lambda *options: harness.run(*command, *options, input=w.text_part(TEXT)).stdout


def signed_mail(kind, attachment):
    # Thunderbird distrusts a signature that is much older or younger than the Date header.
    head = w.HEAD.replace(b"Mon, 15 Jan 2024 10:30:00", f"{datetime.now(timezone.utc):%a, %d %b %Y %T}".encode())
    return convert(head + w.multipart(w.text_part(""), w.encoded_part(w.tnef({w.CLASS: kind}, [attachment]))))


@pytest.mark.parametrize("day, signature", [("Monday", "ok"), ("Friday", None)])
def test_clear_signed_mail(client, sign, day, signature):
    entity = {w.DATA: sign().replace(b"Monday", day.encode()), w.MIME_TAG: "multipart/signed"}
    screen = client.open(signed_mail("IPM.Note.SMIME.MultipartSigned", entity))
    assert words(screen.text) == words(TEXT.replace("Monday", day))
    assert (screen.signature, screen.attachments) == (signature, [])


def test_opaque_signed_mail(client, sign):
    screen = client.open(signed_mail("IPM.Note.SMIME", w.file("smime.p7m", sign("-nodetach", "-outform", "DER"))))
    assert (words(screen.text), screen.signature, screen.attachments) == (words(TEXT), "ok", [])
