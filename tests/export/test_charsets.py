"""Text under a label that is too narrow, wrong or missing, in each place that can hold it."""

import base64

import pytest
import winmail as w
from harness import parse
from reading import bodies, converted

JAPANESE = "会議は月曜日の十時からです。"
CHINESE = "会议改到星期三上午。"
RARE_CHINESE = "请联系刘䶮和𠮷田，价格是 ¥50。"
RUSSIAN = "Добрый день! Счёт за январь оплачен."


def in_rtf(kind, data):
    escaped = "".join(f"\\'{byte:02x}" for byte in data)
    return w.rtf(rf"{{\rtf1\ansi\{kind} {escaped}}}".encode())


PLACES = {
    "html": lambda data: {w.HTML: b"<p>" + data + b"</p>"},
    "8-bit text": lambda data: {w.BODY: w.Ansi(data)},
    "html in rtf": lambda data: in_rtf("fromhtml1", data),
    "text in rtf": lambda data: in_rtf("fromtext", data),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "text, codec, windows, internet",
    [
        (RARE_CHINESE, "gb18030", 936, 936),
        (JAPANESE, "iso-2022-jp", 932, 0),
        (JAPANESE, "iso-2022-jp", 1252, 20127),
        (CHINESE, "hz", 936, 52936),
        ("~{;aRi~}", "ascii", 936, 936),
    ],
)
def test_bodies_of_a_stream(place, text, codec, windows, internet):
    props = PLACES[place](text.encode(codec)) | {w.INTERNET_CODEPAGE: internet}
    assert bodies(converted(w.tnef(props, codepage=windows)))[0].strip() == text


@pytest.mark.parametrize("codec, label", [("utf-8", 1251), ("utf-8", 1250), ("cp1251", 1251)])
def test_the_bytes_decide_between_a_code_page_and_a_meta_tag(codec, label):
    html = f'<meta charset="utf-8"><p>{RUSSIAN}</p>'.encode(codec)
    assert RUSSIAN in bodies(converted(w.tnef({w.HTML: html, w.INTERNET_CODEPAGE: label})), "html")[0]


@pytest.mark.parametrize("subtype", ["plain", "html"])
@pytest.mark.parametrize(
    "text, codec, label",
    [
        (RARE_CHINESE, "gb18030", "gb2312"),
        (CHINESE, "hz", "hz-gb-2312"),
        (JAPANESE, "iso-2022-jp", "us-ascii"),
        (JAPANESE, "iso-2022-jp", None),
        ("~{;aRi~}", "ascii", None),
    ],
)
def test_mail_as_a_msg_file(mailscribe, subtype, text, codec, label):
    data = text.encode(codec)
    subject = f"=?{label}?B?{base64.b64encode(data).decode()}?=" if label else data.decode()
    charset = f"; charset={label}" if label else ""
    mail = f"Subject: {subject}\nContent-Type: text/{subtype}{charset}\n\n".encode() + data
    msg = mailscribe("convert", "--to", "msg", input=mail).stdout
    assert f'PidTagSubject (string): "{text}"' in mailscribe("inspect", input=msg).stdout.decode()
    assert bodies(parse(mailscribe("convert", input=msg).stdout))[0].strip() == text
    assert mailscribe("original", input=msg).stdout == mail
