"""Which body is chosen, how it is decoded, and where it goes in the tree."""

import base64
import math
import resource
import struct
import subprocess

import pytest
import winmail as w
from harness import CLI, parse
from reading import bodies, convert, converted, files, is_fit_for_smtp, parts, shape

SCRIPTS = [
    # Windows code page, RTF charset, Internet code page, its codec, text
    (932, 128, 50220, "iso-2022-jp", "日本語の表ソフト"),
    (949, 129, 51949, "euc-kr", "한국어 보고서"),
    (1255, 177, 28598, "iso-8859-8", "דוח בעברית"),
    (1256, 178, 1256, "cp1256", "تقرير عربي"),
    (874, 222, 874, "cp874", "รายงานภาษาไทย"),
]
BITMAP = struct.pack("<IiiHHIIiiII", 40, 1, 1, 1, 24, 0, 4, 0, 0, 0, 0) + b"\0\0\xff\0"


@pytest.mark.parametrize("windows, charset, internet, codec, text", SCRIPTS)
def test_scripts_in_bodies_and_names(windows, charset, internet, codec, text):
    ansi = text.encode(f"cp{windows}")
    escaped = "".join(f"\\'{byte:02x}" for byte in ansi)
    rtf = rf"{{\rtf1\ansi\ansicpg1252{{\fonttbl{{\f0\fcharset{charset} X;}}}}\f0 {escaped}}}"
    inner = [
        w.tnef({w.HTML: f"<p>{text}</p>".encode(codec), w.INTERNET_CODEPAGE: internet}),
        w.tnef(w.rtf(rtf.encode())),
    ]
    named = {w.NAME: w.Ansi(ansi * 4 + b".txt"), w.DATA: b"x"}
    props = {w.BODY: w.Ansi(ansi), w.SUBJECT: w.Ansi(ansi * 9)}
    output = convert(w.tnef(props, [named, *map(w.message, inner)], codepage=windows))
    mail = parse(output)
    assert is_fit_for_smtp(output, width=78)
    assert mail["Subject"] == text * 9
    assert [body.strip() for body in bodies(mail)] == [text] * 3
    assert [text in body for body in bodies(mail, "html")] == [True, True]
    assert files(mail) == [(text * 4 + ".txt", b"x")]


@pytest.mark.parametrize(
    "label, codepage, name", [("koi8-r", 1252, "Отчёт"), ("iso-8859-1", 1251, "Отчёт")]
)
def test_the_mails_charset_outranks_the_streams_unless_western(label, codepage, name):
    stream = w.tnef({}, [{w.NAME: w.Ansi(name.encode("cp1251")), w.DATA: b"x"}], codepage=codepage)
    source = w.mail(stream).replace(b"utf-8", label.encode())
    assert files(converted(source)) == [(name, b"x")]


def test_a_kept_stream_keeps_the_charset_that_it_was_read_in(mailscribe):
    stream = w.tnef({w.BODY: w.Ansi("Отчёт".encode("cp1251"))}, codepage=1252)
    head = b"Content-Type: a/\x1b$Bb; charset=cp1251\nContent-Transfer-Encoding: base64\n\n"
    once = mailscribe("convert", "--keep-tnef", input=w.HEAD + head + base64.encodebytes(stream)).stdout
    assert b"windows-1251" in once
    assert mailscribe("convert", "--keep-tnef", input=once).stdout == once


def test_the_mails_charset_is_found_behind_any_number_of_utf8_texts():
    stream = w.tnef({}, [{w.NAME: w.Ansi("Отчёт".encode("cp1251")), w.DATA: b"x"}], codepage=1252)
    texts = [b"Content-Type: text/plain; charset=%s\n\nhi" % label
             for label in [b"utf-8"] * 200 + [b"koi8-r"]]
    source = w.HEAD + w.multipart(*texts, w.encoded_part(stream))
    assert files(converted(source)) == [("Отчёт", b"x")]


@pytest.mark.parametrize(
    "props",
    [
        {w.HTML: '<meta charset="koi8-r">Привет'.encode("koi8-r")},
        {w.HTML: '<meta charset="koi8-r">Привет'.encode("cp1251"), w.INTERNET_CODEPAGE: 1251},
        {w.HTML: '<meta charset="koi8-r">Привет'.encode("koi8-r"), w.INTERNET_CODEPAGE: 65001},
        {w.HTML: "<p>Привет".encode(), w.INTERNET_CODEPAGE: 1200},
        {w.HTML: "<p>Привет".encode("utf-16")},
        {w.HTML: '<meta charset="koi8-r">Привет'},
    ],
)
def test_html_in_its_own_code_page(props):
    [html] = bodies(converted(w.tnef(props)), "html")
    assert "Привет" in html and "koi8" not in html


@pytest.mark.parametrize("native, wanted", [(0, "web"), (1, None), (2, "rich"), (3, "web")])
def test_the_native_body_decides(native, wanted):
    props = {w.BODY: "plain", w.NATIVE_BODY: native} | w.html("web") | w.rtf(rb"{\rtf1 \b rich}")
    found = bodies(converted(w.tnef(props)), "html")
    assert found == [] if wanted is None else wanted in found[0]


def test_there_is_always_a_text_part():
    assert shape(converted(w.tnef())) == "plain"
    assert shape(converted(w.tnef({}, [w.file("a.pdf")]))) == "mixed(plain pdf)"
    alone = w.HEAD + w.multipart(w.encoded_part(w.tnef({}, [w.file("a.pdf")])))
    assert shape(converted(alone)) == "mixed(plain pdf)"
    assert shape(converted(w.HEAD + w.multipart(w.encoded_part(w.tnef())))) == "mixed(plain)"


def test_own_text_becomes_the_alternative():
    mail = converted(w.mail(w.tnef(w.html("<b>Hello</b> Bob"), [w.file("a.pdf")])))
    assert shape(mail) == "mixed(alternative(plain html) pdf)"
    assert bodies(mail) == ["Hello Bob"]


def test_text_that_the_mail_has_is_not_repeated():
    mail = converted(w.mail(w.tnef({w.BODY: "Hello,\r\nBob!"}), "Hello Bob\n-- \nList footer"))
    assert bodies(mail) == ["Hello Bob\n-- \nList footer"]


def test_text_that_the_mail_has_lost_is_restored():
    mail = converted(w.mail(w.tnef({w.BODY: "Hello Бob and Åsa"}), "Hello ?ob and ?sa"))
    assert shape(mail) == "mixed(alternative(plain plain))"
    assert bodies(mail)[-1] == "Hello Бob and Åsa"


def test_a_blank_text_gives_way():
    mail = converted(w.mail(w.tnef(w.html("<p>Only here</p>")), "\n"))
    assert shape(mail) == "mixed(alternative(plain html))"
    assert bodies(mail)[0].strip() == "Only here"


def test_a_forwarded_winmail_does_not_hide_the_senders_words():
    mail = converted(w.mail(w.tnef(w.html("<p>Minutes of Monday</p>")), "Can you open this?"))
    assert shape(mail) == "mixed(plain alternative(plain html))"


def test_blank_html_does_not_hide_the_text():
    stream = w.tnef({w.BODY: "Hello Bob"} | w.html("<html><body>&nbsp;</body></html>"))
    assert shape(converted(w.mail(stream))) == "mixed(plain)"


def test_own_html_gets_its_pictures_and_no_twin():
    markup = '<p>Hello</p><img src="cid:logo@example.com">'
    own = w.multipart(
        w.text_part("Hello"), w.text_part(markup, "html"), subtype="alternative", boundary="in"
    )
    stream = w.tnef(w.html(markup), [w.file("a.png", w.PNG) | {w.CONTENT_ID: "logo@example.com"}])
    mail = converted(w.HEAD + w.multipart(own, w.encoded_part(stream)))
    assert shape(mail) == "mixed(related(alternative(plain html) png))"
    assert parts(mail, "multipart/related")[0].get_param("type") == "multipart/alternative"


def test_only_cited_pictures_are_inline():
    markup = '<img src="CID:Logo@x"><img src="cid:Bild ä"><img src="by-name.png"><img src=cid:pdf>'
    attachments = [
        w.file("logo.png", w.PNG) | {w.CONTENT_ID: "logo@x"},
        w.file("twin.png", w.PNG) | {w.CONTENT_ID: "logo@x"},
        w.file("odd.png", w.PNG) | {w.CONTENT_ID: "Bild ä"},
        w.file("by-name.png", w.PNG),
        w.file("unused.png", w.PNG) | {w.CONTENT_ID: "unused@x"},
        w.file("a.pdf") | {w.CONTENT_ID: "pdf"},
    ]
    mail = converted(w.tnef(w.html(markup), attachments))
    assert shape(mail) == "mixed(alternative(plain related(html png png png)) png png pdf)"
    logo, odd, by_name, twin, unused = parts(mail, "image/png")
    assert (logo["Content-ID"], unused["Content-ID"]) == ("<logo@x>", "<unused@x>")
    assert f'"cid:{odd["Content-ID"].strip("<>")}"' in bodies(mail, "html")[0]
    assert by_name["Content-Location"] == "by-name.png"
    assert [part.get_content_disposition() for part in (logo, twin)] == ["inline", "attachment"]


def test_rtf_places_pictures_and_attachments():
    picture = rb"{\pict\dibitmap0 " + BITMAP.hex().encode() + b"}"
    source = rb"{\rtf1 one" + picture + rb"two\objattph\'20 three\objattph\'20" + picture + b"}"
    attachments = [
        w.file("second.pdf") | {w.POSITION: 9},
        w.file("unplaced.pdf") | {w.POSITION: -1},
        w.file("first.pdf") | {w.POSITION: 4},
    ]
    mail = converted(w.tnef(w.rtf(source), attachments))
    assert shape(mail) == "mixed(alternative(plain related(html png)) pdf pdf pdf)"
    [html], [png] = bodies(mail, "html"), parts(mail, "image/png")
    url = "cid:" + png["Content-ID"].strip("<>")
    places = [html.index(word) for word in ("one<", url, "two", "first.pdf", "three", "second.pdf")]
    assert places == sorted(places) and html.count(url) == 2


@pytest.mark.parametrize(
    "text", ["--outer\n--outer--\n", "From here\n.\nspace \n", "x" * 2000, "a=b\x01é" + "-" * 200]
)
def test_text_cannot_disturb_its_mail(text):
    output = convert(w.mail(w.tnef({w.BODY: "Words\n" + text}, [w.file("a.pdf")]), ""))
    assert is_fit_for_smtp(output, width=78) and b"\nFrom " not in output
    assert shape(parse(output)) == "mixed(plain pdf)"
    assert bodies(parse(output)) == ["Words\n" + text]


def test_a_package_without_a_unicode_name_is_named_in_the_senders_code_page():
    package = b"\2\0" + "Отчёт.txt".encode("cp1251") + b"\0\0\0\0\3\0" + struct.pack("<II", 0, 4) + b"data"
    storage = w.storage({"\1Ole10Native": struct.pack("<I", len(package)) + package})
    mail = converted(w.mail(w.tnef(attachments=[{w.METHOD: 6, w.DATA: storage}], codepage=1251)))
    assert files(mail) == [("Отчёт.txt", b"data")]


def test_an_unknown_object_is_attached_and_its_preview_shown_in_place():
    preview = struct.pack("<3I24xI", 0xFFFFFFFF, 8, 4, len(BITMAP)) + BITMAP
    unknown = w.storage({"Drawing": b"private", "\2OlePres000": preview})
    attachment = {w.METHOD: 6, w.POSITION: 1, w.DISPLAY_NAME: "Plan", w.DATA: unknown}
    stream = w.tnef(w.rtf(rb"{\rtf1 Hello \objattph\'20 Bob}"), [attachment])
    mail = converted(w.mail(stream))
    assert shape(mail) == "mixed(alternative(plain related(html png)) octet-stream)"
    assert files(mail)[1] == ("Plan.ole", unknown)
    assert f'src="cid:{parts(mail, "image/png")[0]["Content-ID"][1:-1]}"' in bodies(mail, "html")[0]


DRAWING = struct.pack("<3H12xIH4xIH", 1, 9, 0x300, 5, 0x0213, 3, 0)  # a metafile of one line


@pytest.mark.parametrize("place", ["storage", "rendering"])
def test_the_vector_preview_of_an_unknown_object_is_attached_too(place):
    preview = struct.pack("<3I24xI", 0xFFFFFFFF, 3, 4, len(DRAWING)) + DRAWING
    unknown = w.storage({"Drawing": b"private"} | ({"\2OlePres000": preview} if place == "storage" else {}))
    attachment = {w.METHOD: 6, w.DISPLAY_NAME: "Plan", w.DATA: unknown}
    if place == "rendering":
        attachment[0x3709] = DRAWING
    mail = converted(w.tnef({}, [attachment]))
    assert files(mail) == [("Plan.ole", unknown), ("Plan.wmf", DRAWING)]


@pytest.mark.parametrize("presented", [False, True])
@pytest.mark.parametrize("native, previews", [(b"private", 1), (b"%PDF-1.4", 0)])
def test_an_object_in_rtf_keeps_one_preview_if_its_kind_is_unknown(native, previews, presented):
    data = struct.pack("<3I2s8xI", 0x501, 2, 2, b"X", len(native)) + native
    if presented:
        data += struct.pack("<3I13s8xI8x", 0x501, 5, 13, b"METAFILEPICT", len(DRAWING) + 8) + DRAWING
    result = rf"{{\result{{\pict\wmetafile8 {DRAWING.hex()}}}}}"
    rtf = rf"{{\rtf1{{\object{{\*\objdata {data.hex()}}}{result}}}}}"
    attached = files(converted(w.tnef(w.rtf(rtf.encode()))))
    assert [data for _, data in attached[1:]] == [DRAWING] * previews


@pytest.mark.parametrize("note, expected", [
    ("Can you open this for me?", "mixed(plain alternative(plain html))"),
    ("Thank you for", "mixed(alternative(plain plain html))"),
])
def test_a_short_note_is_not_hidden_by_a_long_body_that_has_its_words(note, expected):
    body = ("Thank you for the order. We can ship this week, once the depot is open again and the "
            "carrier has told me which of its vans is free. The invoice follows by post.")
    assert shape(converted(w.mail(w.tnef(w.html(body)), note))) == expected


def processor_time(source, limit=resource.RLIM_INFINITY):
    """Of one conversion, which the kernel ends after `limit` seconds of it."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([CLI, "convert"], input=source, capture_output=True, check=True,
                   preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@pytest.mark.parametrize(
    "make",
    [
        lambda n: w.mail(w.tnef(w.html("<meta " + "charset" * n + "><p>Hello Bob"))),
        lambda n: w.mail(w.tnef(w.html("<!--[if " * n + "-->Hello Bob"), [w.file("a.png")])),
        lambda n: w.mail(w.tnef(w.html("a " * n + "b")), "a " * 2 * n),
        lambda n: w.mail(w.tnef(w.html("Hello Bob")), "<[a " * n),
        lambda n: w.mail(w.tnef({w.BODY: "a" + "." * 9 * n + "b"}), "a c " * n),
    ],
    ids=["meta tag", "conditional comments", "near matches", "open notes", "long gap"],
)
def test_hostile_bodies_take_linear_time(make):
    """16 times the input may take 64 times the processor time, where quadratic work takes 256."""
    bound = 64 * max(processor_time(make(20_000)), 0.01)
    assert processor_time(make(320_000), limit=math.ceil(bound)) < bound


def test_text_numbers_a_list_as_the_html_does():
    markup = "<ol start=3><li>a<li value=7>b<li>c</ol><ol start=x><li>d</ol>"
    assert bodies(converted(w.tnef(w.html(markup)))) == ["3. a\n7. b\n8. c\n\n1. d\n"]
