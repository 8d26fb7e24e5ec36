"""
Every command of the file tool that takes one input, and so the library call behind it, on inputs of
many kinds, scripts and encodings at three sizes. It shows where a slow corner is: a rate far below
its neighbours', or more than ten times the time for ten times the input.
"""

import base64
import binascii
import os
import random
import struct
import subprocess
import textwrap
from collections.abc import Callable, Iterator
from email.header import Header
from functools import partial
from pathlib import Path

from files import JOURNAL, many_parts, many_properties, many_recipients
from harness import CLI
from inputs import KB, MB
from outlook import BODY, Item, Props, person, tnef
from winmail import DATA, HEAD, HTML, INTERNET_CODEPAGE, NAME, RTF

Maker = Callable[[int], bytes]

SIZES = (10 * KB, 400 * KB, 4 * MB)
ROUNDS = 3
# For each script: its words, a charset of mail, and its Windows code page.
SCRIPTS = {
    "Latin": ("die Zahlen für das nächste Quartal müssen bis Freitag geprüft werden", "iso-8859-1", 1252),
    "Cyrillic": ("данные за квартал по северному региону нужно проверить до пятницы", "koi8-r", 1251),
    "Arabic": ("يرجى مراجعة أرقام الربع للمنطقة الشمالية قبل يوم الجمعة", "windows-1256", 1256),
    "Japanese": ("北部 地域の 四半期の 数字を 金曜日 までに 確認して ください", "iso-2022-jp", 932),
    "Chinese": ("请在 星期五 之前 审核 北部 地区的 季度 数据", "gb18030", 936),
}
COMMANDS = {
    "to mime": "convert",
    "to msg": "convert --to msg",
    "to tnef": "convert --to tnef",
    "extract": "extract",
    "inspect": "inspect --json",
    "journal": f"{JOURNAL} --format both",
}


def lines(script: str, size: int) -> list[str]:
    """About `size` bytes in UTF-8."""
    words = " ".join(random.Random(0).choices(SCRIPTS[script][0].split(), k=5000))
    page = textwrap.wrap(words, 60)
    count = size * len(page) // len(words.encode()) + 1
    return [page[index % len(page)] for index in range(count)]


def word_html(script: str, size: int) -> str:
    row = '<tr><td class=x><p class=MsoNormal><span style="font-size:11pt">%s&nbsp;<o:p></o:p></span></p></td></tr>\r\n'
    return f"<html><body><table>{''.join(row % line for line in lines(script, size // 2))}</table></body></html>"


def text_mail(kind: str, charset: str, encoding: str, text: str) -> bytes:
    encoders: dict[str, Callable[[bytes], bytes]] = {
        "8bit": bytes,
        "base64": base64.encodebytes,
        "quoted-printable": binascii.b2a_qp,
    }
    head = f"Content-Type: text/{kind}; charset={charset}\nContent-Transfer-Encoding: {encoding}\n\n"
    return HEAD + head.encode() + encoders[encoding](text.encode(charset))


def plain(script: str, charset: str, encoding: str, size: int) -> bytes:
    return text_mail("plain", charset, encoding, "\n".join(lines(script, size)))


def html(script: str, size: int) -> bytes:
    return text_mail("html", "utf-8", "quoted-printable", word_html(script, size))


def with_tnef(item: Item, text: str) -> bytes:
    head = "Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: text/plain; charset=utf-8\n\n"
    between = "\n--b\nContent-Type: application/ms-tnef\nContent-Transfer-Encoding: base64\n\n"
    return HEAD + (head + text + between).encode() + base64.encodebytes(tnef(item)) + b"--b--\n"


def tnef_html(script: str, size: int) -> bytes:
    item = Item({HTML: word_html(script, size // 2).encode(), INTERNET_CODEPAGE: 65001})
    return with_tnef(item, "\n".join(lines(script, size // 4)))


def tnef_rtf(script: str, size: int) -> bytes:
    codepage = SCRIPTS[script][2]
    text = lines(script, size // 4)
    escape = [chr(byte) if byte < 128 and chr(byte) not in "\\{}" else f"\\'{byte:02x}" for byte in range(256)]
    escaped = ("".join(escape[byte] for byte in line.encode(f"cp{codepage}")) for line in text)
    rtf = f"{{\\rtf1\\ansi\\ansicpg{codepage}" + "".join(f"\\pard{{\\b\\fs22 {line}}}\\par\r\n" for line in escaped) + "}"
    stored = struct.pack("<II4sI", len(rtf) + 12, len(rtf), b"MELA", 0) + rtf.encode()
    return with_tnef(Item({RTF: stored}), "\n".join(text))


def tnef_files(size: int) -> bytes:
    data = random.Random(size).randbytes(2 * KB)
    files: list[Props] = [{NAME: f"Отчёт {index}.pdf", DATA: data + b"%d" % index} for index in range(size // (3 * KB))]
    return with_tnef(Item({BODY: "Hello"}, attachments=files), "Hello")


def tnef_people(size: int) -> bytes:
    return tnef(Item({BODY: "Hello"}, [person(f"山田 {index}", f"p{index}@example.com") for index in range(size // 400)]))


def encoded_file(encoding: str, size: int) -> bytes:
    data = random.Random(size).randbytes(size // 2)
    if encoding == "uuencode":
        rows = (binascii.b2a_uu(data[at : at + 45], backtick=True) for at in range(0, len(data), 45))
        return HEAD + b"\nbegin 644 a.bin\n" + b"".join(rows) + b"`\nend\n"
    head = b"Content-Type: application/pdf\nContent-Transfer-Encoding: quoted-printable\n\n"
    return HEAD + head + binascii.b2a_qp(data, istext=False)


def encoded_subject(size: int) -> bytes:
    words = (Header(line[:12], "koi8-r").encode() for line in lines("Cyrillic", size // 2))
    return ("Subject: " + "\n ".join(words) + "\n\nHello\n").encode()


def many_headers(size: int) -> bytes:
    return b"".join(b"X-Header-%d: %s\n" % (index, b"value " * 10) for index in range(size // 80)) + HEAD + b"\nHello\n"


def attached_mails(size: int) -> bytes:
    part = b"--m\nContent-Type: message/rfc822\n\n" + plain("Latin", "utf-8", "8bit", 4 * KB) + b"\n"
    return HEAD + b"Content-Type: multipart/mixed; boundary=m\n\n" + part * (size // len(part)) + b"--m--\n"


def kinds() -> Iterator[tuple[str, Maker]]:
    for script, (_, charset, _) in SCRIPTS.items():
        yield f"{script} text, {charset}", partial(plain, script, charset, "8bit")
    yield "Cyrillic text, quoted-printable", partial(plain, "Cyrillic", "utf-8", "quoted-printable")
    yield "Chinese text, UTF-16 in base64", partial(plain, "Chinese", "utf-16", "base64")
    for script in ("Latin", "Cyrillic", "Japanese"):
        yield f"{script} HTML", partial(html, script)
        yield f"{script} HTML in TNEF", partial(tnef_html, script)
        yield f"{script} RTF in TNEF", partial(tnef_rtf, script)
    yield "A file, quoted-printable", partial(encoded_file, "quoted-printable")
    yield "A file, uuencoded", partial(encoded_file, "uuencode")
    yield "Files", lambda size: many_parts(size // 1000)
    yield "Files in TNEF", tnef_files
    yield "Attached mails", attached_mails
    yield "Recipients", lambda size: many_recipients(size // 400)
    yield "Recipients in TNEF", tnef_people
    yield "Properties in TNEF", lambda size: many_properties(size // 400)
    yield "Headers", many_headers
    yield "An encoded Subject", encoded_subject


def processor_ms(command: str, source: Path, result: Path) -> float:
    """The least of a few runs, user and system time together."""
    times = []
    for _ in range(ROUNDS):
        subprocess.run("rm -rf out && mkdir out", shell=True, cwd=source.parent, check=True)
        with result.open("wb") as output:
            words = [str(CLI), *command.split(), str(source)]
            child = subprocess.Popen(words, cwd=source.parent / "out", stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != 0:
            raise subprocess.CalledProcessError(child.returncode, words)
        times.append((usage.ru_utime + usage.ru_stime) * 1000)
    return min(times)


def measure(folder: Path, data: bytes) -> dict[str, float]:
    source, msg = folder / "input", folder / "to msg"
    source.write_bytes(data)
    is_mail = not data.startswith(tnef(Item({}))[:4])
    times = {
        name: processor_ms(command, source, folder / name)
        for name, command in COMMANDS.items()
        if is_mail or name != "journal"
    }
    times["from msg"] = processor_ms("convert", msg, folder / "result")
    if is_mail:
        times["original"] = processor_ms("original", msg, folder / "result")
    return times


def survey(folder: Path) -> None:
    columns = [*COMMANDS, "from msg", "original"]
    print("Processor time in ms: the smallest input / the largest (its ratio to a tenth of that)")
    print(f"{'':32}{'MB':>5}" + "".join(f"{name:>15}" for name in columns))
    for what, make in kinds():
        inputs = [make(size) for size in SIZES]
        small, tenth, large = (measure(folder, data) for data in inputs)
        cells = (f"{small[n]:.1f}/{large[n]:.0f} ({large[n] / tenth[n]:.0f})" if n in large else "" for n in columns)
        print(f"{what:32}{len(inputs[-1]) / MB:5.1f}" + "".join(f"{cell:>15}" for cell in cells), flush=True)
