"""The text and the files that a recipient sees, read without any of the code under test."""

import email
import re
import struct
from dataclasses import dataclass, field
from email.message import Message
from html.parser import HTMLParser
from pathlib import Path
from typing import cast

import olefile

RTF_DICTIONARY = (
    rb"{\rtf1\ansi\mac\deff0\deftab720{\fonttbl;}{\f0\fnil \froman \fswiss \fmodern \fscript "
    rb"\fdecor MS Sans SerifSymbolArialTimes New RomanCourier{\colortbl\red0\green0\blue0"
    b"\r\n"
    rb"\par \pard\plain\f0\fs20\b\i\u\tab\tx"
)


@dataclass
class View:
    text: str = ""
    files: list[tuple[str, bytes]] = field(default_factory=list)

    def __add__(self, other: "View") -> "View":
        return View(f"{self.text}\n{other.text}", sorted(self.files + other.files))


class Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.text = ""

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.text += " " * (tag not in ("b", "i", "span"))

    def handle_endtag(self, tag: str) -> None:
        self.handle_starttag(tag, None)

    def handle_data(self, data: str) -> None:
        self.text += data * (self.cdata_elem is None)  # type: ignore[attr-defined]


def html_text(markup: str) -> str:
    page = Page()
    page.feed(markup)
    page.close()
    return page.text


def _displays(part: Message, subtypes: tuple[str, ...]) -> bool:
    return any(each.get_content_type() in subtypes for each in part.walk())


def _of_part(part: Message, wanted: str) -> View:
    if part.is_multipart():
        children = cast(list[Message], part.get_payload())
        if part.get_content_subtype() == "alternative":
            readable = [each for each in children if _displays(each, ("text/plain", "text/html"))]
            children = ([each for each in readable if _displays(each, (wanted,))] or readable)[-1:]
        return sum((_of_part(each, wanted) for each in children), View())
    data = cast(bytes, part.get_payload(decode=True))
    if name := part.get_filename():
        return View(files=[(name, data)])
    if part.get_content_type() not in ("text/plain", "text/html"):
        return View()
    text = data.decode(part.get_content_charset("latin-1"), "replace")
    return View(html_text(text) if part.get_content_subtype() == "html" else text)


def of_mail(mail: bytes, wanted: str = "text/html") -> View:
    """In a client that shows the last alternative of the wanted type, and opens attached mail."""
    return _of_part(email.message_from_bytes(mail), wanted)


def _decompress(value: bytes) -> bytes:
    """MS-OXRTFCP."""
    if value[8:12] == b"MELA":
        return value[16:]
    out, at = bytearray(RTF_DICTIONARY), 16
    while True:
        control, at = value[at], at + 1
        for bit in range(8):
            if not control >> bit & 1:
                out.append(value[at])
                at += 1
                continue
            offset, length = divmod(int.from_bytes(value[at : at + 2], "big"), 16)
            distance, at = (len(out) - offset) % 4096, at + 2
            if distance == 0:
                return bytes(out[len(RTF_DICTIONARY) :])
            for _ in range(length + 2):
                out.append(out[-distance])


def _rtf_text(value: bytes) -> str:
    """Enough for the RTF that these tests generate."""
    source = re.sub(r"\{\\(\*|pict)[^{}]*\}", " ", _decompress(value).decode("latin-1"))
    source = re.sub(r"\\u(-?\d+)\?", lambda found: chr(int(found[1]) % 65536), source)
    return re.sub(r"\\[a-z]+-?\d* ?|[{}]", " ", source)


def _of_storage(ole: olefile.OleFileIO, path: str, plain: bool) -> View:
    def value(tag: str, within: str = path) -> bytes:
        name = f"{within}__substg1.0_{tag}"
        return cast(bytes, ole.openstream(name).read()) if ole.exists(name) else b""

    table = ole.openstream(f"{path}__properties_version1.0").read()[24 if path else 32 :]
    numbers = {tag >> 16: number for tag, number in struct.iter_unpack("<I4xI4x", table)}
    native = 1 if plain else numbers.get(0x1016, 1)
    if native == 3:
        codepage = numbers[0x3FDE]
        view = View(html_text(value("10130102").decode("utf-8" if codepage == 65001 else f"cp{codepage}")))
    else:
        view = View(_rtf_text(value("10090102")) if native == 2 else value("1000001F").decode("utf-16le"))
    number = 0
    while ole.exists(row := f"{path}__attach_version1.0_#{number:08X}"):
        if ole.exists(embedded := f"{row}/__substg1.0_3701000D"):
            view += _of_storage(ole, f"{embedded}/", plain)
        else:
            view += View(files=[(value("3707001F", f"{row}/").decode("utf-16le"), value("37010102", f"{row}/"))])
        number += 1
    return view


def of_msg(msg: bytes, plain: bool = False) -> View:
    """The native body, as Outlook shows it, or the plain one that archives index."""
    return _of_storage(olefile.OleFileIO(msg), "", plain)


def of_folder(folder: Path) -> View:
    """What extract wrote, by its plain bodies."""
    view = View()
    for path in sorted(folder.iterdir()):
        if path.suffix == ".eml":
            view += of_mail(path.read_bytes())
        elif not path.name.startswith("body"):
            view += View(files=[(re.sub(r" \(\d+\)", "", path.name), path.read_bytes())])
        elif path.suffix == ".txt":
            view += View(path.read_text("utf-8"))
    return view
