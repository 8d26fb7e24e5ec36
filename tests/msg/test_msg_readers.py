"""Our .msg files in readers that we did not write: olefile, Perl's module and Apache POI."""

import hashlib
import random
import struct
from email.message import EmailMessage
from pathlib import Path

import olefile
import msgfile
import pytest
from harness import parse, run

HERE = Path(__file__).parent
JARS = ":".join(f"/usr/share/java/{name}.jar" for name in ("poi", "poi-scratchpad"))
READERS = {
    "perl": ["perl", HERE / "read-msg.pl"],
    "poi": ["java", "-XX:TieredStopAtLevel=1", "-cp", JARS, HERE / "ReadMsg.java"],
}
SCALAR_SIZES = {2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 7: 8, 0xA: 4, 0xB: 1, 0x14: 8, 0x40: 8}
STRING8, STRING, OBJECT, MULTIPLE = 0x1E, 0x1F, 0x0D, 0x1000
STORE_SUPPORT_MASK = 0x340D
# What the corpus's files in 8-bit text are written in, where it is not Windows-1252.
SCRIPTS = {1028: "cp950", 1041: "cp932", 1049: "cp1251"}


def make_mail(data, recipients=2):
    """A mail, and the facts that a reader must find in its .msg."""
    people = [(f"Zoë {number}", f"user{number}@example.com") for number in range(recipients)]
    mail, inner = EmailMessage(), EmailMessage()
    inner["Subject"] = "Earlier mail"
    inner.set_content("Inner text.")
    mail["Subject"] = "Grüße 見積書 😀"
    mail["From"] = "Jürgen Groß <sender@example.com>"
    mail.set_content("Привет, world.")
    mail.add_attachment(data, "application", "octet-stream", filename="Übersicht.bin")
    mail.add_attachment(inner)
    addressed = "".join(f"To: {name} <{address}>\n" for name, address in people)
    return addressed.encode() + mail.as_bytes(), [
        "subject Grüße 見積書 😀",
        "from Jürgen Groß sender@example.com",
        *(f"recipient {name} {address}" for name, address in people),
        "body Привет, world.",
        f"file Übersicht.bin {hashlib.sha256(data).hexdigest()}",
        "embedded Earlier mail",
    ]


@pytest.fixture(scope="module")
def written(mailscribe, tmp_path_factory):
    """Paths and their facts: a small file, one past 7 MB, and one with many recipients."""
    folder = tmp_path_factory.mktemp("msg")
    files = {}
    for size, recipients in [(100, 2), (7_500_000, 1), (5000, 100)]:
        mail, facts = make_mail(random.Random(size).randbytes(size), recipients)
        mailscribe("convert", "--to", "msg", "-o", folder / f"{size}.msg", input=mail)
        files[folder / f"{size}.msg"] = facts
    return files


@pytest.mark.parametrize("reader", READERS)
def test_other_readers(reader, written):
    found = run(*READERS[reader], *written).stdout.decode().splitlines()
    assert sorted(found) == sorted(fact for facts in written.values() for fact in facts)


def test_full_recipient_table_in_olefile(mailscribe):
    """olefile recurses along siblings, and fails on a list of 1,000."""
    mail, _ = make_mail(b"data", recipients=2060)
    result = mailscribe("convert", "--to", "msg", input=mail)
    name = "Recipients 2049 to 2060 of 2060.msg"
    assert name in result.stderr.decode()
    message = Contents(result.stdout).read()
    last = message["__attach_version1.0_#00000002"]
    assert last[0x3707] == name
    rows = [*rows_of(message), *rows_of(Contents(last[0x3701]).read())]
    assert [row[0x3003] for row in rows] == [f"user{n}@example.com" for n in range(2060)]
    assert mailscribe("original", input=result.stdout).stdout == mail


def rows_of(message):
    return [message[key] for key in sorted(message, key=str) if str(key).startswith("__recip")]


class Contents:
    """All that a file holds, by olefile, with names for ids and without empty strings."""

    def __init__(self, data):
        self.ole = olefile.OleFileIO(data, raise_defects=olefile.DEFECT_INCORRECT)
        self.encoding = "cp1252"

    def stream(self, entry):
        return self.ole._open(entry.isectStart, entry.size).read() if entry.size else b""

    def value(self, storage, name):
        return self.stream(storage.kids_dict[f"__substg1.0_{name}".lower()])

    def key(self, number):
        if number < 0x8000:
            return number
        names = self.ole.root.kids_dict["__nameid_version1.0"]
        name, kind = struct.unpack_from("<IH", self.value(names, "00030102"), (number - 0x8000) * 8)
        if kind & 1:
            strings = self.value(names, "00040102")[name:]
            name = strings[4 : 4 + struct.unpack_from("<I", strings)[0]]
        index = kind >> 1
        return index if index < 3 else self.value(names, "00020102")[(index - 3) * 16 :][:16], name

    def text(self, kind, data):
        if kind not in (STRING, STRING8):
            return data
        return data.decode("utf-16le" if kind == STRING else self.encoding).replace("\0", "")

    def tree(self, storage):
        return storage.clsid, {
            kid.name: self.tree(kid) if kid.entry_type == olefile.STGTY_STORAGE else self.stream(kid)
            for kid in storage.kids
        }

    def property(self, storage, tag, slot):
        kind, name = tag & 0xFFFF, f"{tag:08X}"
        if kind in SCALAR_SIZES:
            return kind, int.from_bytes(slot[: SCALAR_SIZES[kind]], "little")
        if kind == OBJECT:
            inner = storage.kids_dict[f"__substg1.0_{name}".lower()]
            is_message = "__properties_version1.0" in inner.kids_dict
            return self.read(inner, 24) if is_message else self.tree(inner)
        prefix = f"__substg1.0_{name}-"
        parts = sorted((k for k in storage.kids if k.name.startswith(prefix)), key=lambda k: k.name)
        if parts:
            return [self.text(kind - MULTIPLE, self.stream(part)) for part in parts]
        return self.text(kind, self.value(storage, name))

    def read(self, storage=None, header=32):
        storage = storage or self.ole.root
        listed = self.stream(storage.kids_dict["__properties_version1.0"])[header:]
        slots = {tag: slot for tag, _, slot in struct.iter_unpack("<II8s", listed)}
        if 0x3FF10003 in slots:
            self.encoding = SCRIPTS.get(struct.unpack_from("<H", slots[0x3FF10003])[0], "cp1252")
        found = {self.key(tag >> 16): self.property(storage, tag, slots[tag]) for tag in slots}
        found.pop(STORE_SUPPORT_MASK, None)
        for kid in storage.kids:
            if kid.name.startswith(("__recip", "__attach")):
                found[kid.name] = self.read(kid, 8)
        return {key: value for key, value in found.items() if value != ""}


def test_corpus_is_rewritten_without_loss(mailscribe, corpus):
    paths = sorted((corpus / "msg").glob("*.msg"))
    assert paths
    for path in paths:
        result = mailscribe("convert", "--to", "msg", path)
        assert result.stdout != path.read_bytes() and result.stderr == b"", path.name
        assert Contents(result.stdout).read() == Contents(path.read_bytes()).read(), path.name


def test_generated_files_conform(written):
    assert written
    for path in written:
        msgfile.check(path.read_bytes(), received=True)


def test_damaged_file_gets_one_clear_line(mailscribe, written):
    sound = next(iter(written)).read_bytes()
    assert parse(mailscribe("convert", input=sound).stdout)["Subject"] == "Grüße 見積書 😀"
    result = mailscribe("convert", input=sound[: len(sound) // 2], check=False)
    assert (result.returncode, result.stdout) == (65, b"")
    assert len(result.stderr.splitlines()) == 1 and b"cut short" in result.stderr
