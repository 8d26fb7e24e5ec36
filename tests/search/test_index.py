"""The index: it changes no answer, spares the reading of records, and keeps nothing that was removed."""

import gzip
import os
import random
import re
import shutil
import sqlite3
import time
from contextlib import closing

import pytest
from finding import ENCRYPTED, UNKNOWN, mail, mbox, record, subjects, zipped
from harness import CLI, NO_LEAK_CHECK, run
from milter import MAILDIR_RULE
from node_fixtures import *  # noqa: F403
from reference import iso

WORDS = "tender attended fee coffee Hélène STRASSE straße 55120/90817 a@b.example x IBM o'clock 請求書 合同 사장님 договор ﬁnance".split()
ADDRESSES = ["ann@example.com", "ann+x@example.com", "bob@sub.example.com", "Bob@example.org", "cy@bücher.example"]
NAMES = ["Renate Okafor", "Ann Lee", "山田太郎"]
PEOPLE = [*ADDRESSES, *NAMES, "ann", "okafor", "山田", "@example.org", ".example.com", "example.com", "<>"]


def segments(archive):
    return sorted(archive.glob("**/mailscribe-index/*"))


def random_message(chance):
    def text():
        return "".join(word + chance.choice([" ", "\n", "", ", "]) for word in chance.sample(WORDS, 3))

    files = chance.choice([{}, {}, {"a.bin": UNKNOWN}, {f"{chance.choice(WORDS[:4])}.zip": zipped({"a.txt": text().encode()})}])
    original = mail(chance.choice(WORDS), text() + chance.choice(["", "", "\nFrom here", f"\n{ENCRYPTED}"]), files=files, Date="1 Mar 2026 09:00 +0000",
                    Cc=f"{chance.choice(NAMES)} <{chance.choice(ADDRESSES[:4])}>", Message_ID=f"<{chance.randrange(4)}@example.com>")
    envelope = [f"--from={chance.choice([*ADDRESSES, ''])}", f"--rcpt={chance.choice(ADDRESSES)}", f"--label={chance.choice(['Légal', 'hr'])}"]
    made = record(original, chance.choice(["msg", "rfc822", "both"]), f"2026-0{chance.randint(1, 3)}-15T09:00:00Z", *envelope)
    return chance.choice([made] * 6 + [original, gzip.compress(made), made[:-300]])


def random_mbox(chance):
    messages = (random_message(chance) for _ in range(chance.choice([1, 3, 6])))
    content = mbox(*(gzip.decompress(each) if each.startswith(b"\x1f") else each for each in messages))
    return chance.choice([content, content, gzip.compress(content), gzip.compress(content)[:-200]])


def random_text(chance, depth=2):
    if depth and chance.random() < 0.5:
        left, right = random_text(chance, depth - 1), random_text(chance, depth - 1)
        return chance.choice([f"({left} OR {right})", f"({left} {right})", f"({left} -{right})"])
    word = chance.choice(WORDS)
    start = chance.randrange(len(word))
    part = word[start : start + chance.randint(1, 5)]
    return chance.choice([word, part, f"{part}*", f'"{word}"', f'"{word} {chance.choice(WORDS)}"', f"subject:{word}", f"file:{word}"])


def random_filters(chance):
    kinds = [f"--text={random_text(chance)}"] * 4 + [f"--{kind}={chance.choice(PEOPLE)}" for kind in ("person", "from", "to")]
    kinds += ["--since=2026-02", "--until=2026-02-15", "--unsearched", "--label=legal", f"--message-id={chance.randrange(5)}@example.com"]
    return chance.sample(kinds, chance.choice([1, 1, 2, 3]))


def answer(*arguments):
    result = run(CLI, "search", "--hits", *arguments, check=False)
    return result.returncode, result.stdout, sorted(result.stderr.splitlines())


def change_the_archive(chance, archive):
    first, second, third, fourth = chance.sample(sorted(archive.glob("**/new/*")), 4)
    first.unlink()
    second.rename(second.parent.parent / "cur" / f"{second.name}:2,S")
    before = third.stat()
    third.write_bytes(fourth.read_bytes().ljust(before.st_size, b"\n"))
    os.utime(third, ns=(before.st_atime_ns, before.st_mtime_ns))
    (archive / "new" / f"late{chance.random()}").write_bytes(random_message(chance))
    with open(chance.choice(sorted(archive.glob("box*"))), chance.choice(["ab", "wb"])) as box:
        box.write(random_mbox(chance))


def flip_bits(chance, archive):
    for path in segments(archive):
        content = bytearray(path.read_bytes())
        content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
        path.write_bytes(content)


def cut_short(chance, archive):
    for path in segments(archive):
        os.truncate(path, chance.choice([0, 4096, path.stat().st_size - 4096, chance.randrange(path.stat().st_size)]))


def mix_pages(chance, archive):
    first, second = chance.sample(segments(archive), 2)
    first.write_bytes(first.read_bytes()[:8192] + second.read_bytes()[8192:])


def lose_the_words(chance, archive):
    """What is left is a sound database, in which nothing is found."""
    with closing(sqlite3.connect(chance.choice(segments(archive)))) as database, database:
        database.execute("INSERT INTO words(words) VALUES ('delete-all')")


@pytest.mark.parametrize("seed", range(int(os.environ.get("MAILSCRIBE_SEEDS", 1))))
def test_no_state_of_the_index_changes_an_answer(tmp_path, seed):
    chance = random.Random(seed)
    for number in range(40):
        folder = tmp_path / chance.choice(["", ".Old"])
        (folder / "cur").mkdir(parents=True, exist_ok=True)
        (folder / "new").mkdir(exist_ok=True)
        (folder / "new" / str(number)).write_bytes(random_message(chance))
    for number in range(5):
        (tmp_path / f"box{number}").write_bytes(random_mbox(chance))
    found = 0
    for spoil in (None, None, None, change_the_archive, flip_bits, change_the_archive, cut_short, mix_pages, lose_the_words):
        run(CLI, "index", tmp_path)
        if spoil:
            spoil(chance, tmp_path)
        for _ in range(7):
            filters = random_filters(chance)
            expected = answer("--no-index", *filters, tmp_path)
            assert expected[0] != os.EX_USAGE and answer(*filters, tmp_path) == expected, (spoil, filters)
            found += expected[1] != b""
    assert found > 20


@pytest.fixture
def archive(tmp_path):
    for part in ("new", "cur"):
        (tmp_path / "archive" / part).mkdir(parents=True)
    for number, word in enumerate(("quince", "medlar", "請求書")):
        (tmp_path / "archive/new" / word).write_bytes(record(mail(word, Cc=f"copy{number}@example.org")))
    return tmp_path / "archive"


def opened(archive, *filters):
    trace = run("strace", "-f", "-e", "trace=openat", CLI, "search", *filters, archive, env=os.environ | NO_LEAK_CHECK).stderr
    return len(re.findall(rb'openat\(AT_FDCWD, "[^"]*/new/[^"]', trace))


def test_only_candidates_are_read_and_damage_is_mended(mailscribe, archive):
    assert opened(archive, "--text=quince") == 3
    assert mailscribe("index", archive).stderr == b"mailscribe: 3 files read, 0 unchanged\n"
    for one in ("--text=quince", "--text=edl", "--text=請求", "--person=copy1@example.org"):
        assert (opened(archive, one), len(subjects(one, archive))) == (1, 1)
    assert (opened(archive, "--since=2027"), opened(archive, "--no-index", "--text=quince")) == (0, 3)
    assert mailscribe("index", archive).stderr == b"mailscribe: 0 files read, 3 unchanged\n"
    flip_bits(random.Random(1), archive)
    assert mailscribe("index", archive).stderr == b"mailscribe: 3 files read, 0 unchanged\n"
    mailscribe("index", "--remove", archive)
    assert sorted(os.listdir(archive)) == ["cur", "new"]


def bytes_read(path, *arguments):
    """Of one file, by the command and its workers."""
    trace = run("strace", "-f", "-P", path, "-e", "trace=read,pread64", CLI, *arguments, path, env=os.environ | NO_LEAK_CHECK).stderr
    return sum(map(int, re.findall(rb"read.* = (\d+)\n", trace)))


def test_of_an_mbox_only_candidates_are_read(mailscribe, archive):
    """It has too many messages for one segment."""
    box, date = archive / "box", "1 Mar 2026 09:00 +0000"
    box.write_bytes(mbox(mail("first", "loquat", Date=date), *[mail("other", Date=date)] * 9000, mail("last", "loquat", Date=date)))
    expected = answer("--text=loquat", box)
    assert b"box, message 9002" in expected[1] and bytes_read(box, "search", "--text=loquat") > box.stat().st_size
    assert mailscribe("index", box).stderr == b"mailscribe: 1 file read, 0 unchanged\n"
    for lost in range(2):
        assert answer("--text=loquat", box) == expected and 0 < bytes_read(box, "search", "--text=loquat") < 1000
        sorted(segments(archive), key=os.path.getsize)[lost].unlink()
        assert answer("--text=loquat", box) == expected
        mailscribe("index", box)
    assert mailscribe("index", archive).stderr == b"mailscribe: 3 files read, 1 unchanged\n"
    assert mailscribe("index", box).stderr == b"mailscribe: 0 files read, 1 unchanged\n"
    assert opened(archive, "--text=quince") == 1


def test_a_record_that_is_rewritten_with_its_old_size_and_time(mailscribe, archive):
    path = archive / "new/plain"
    path.write_bytes(mail("before", Date="1 Mar 2026 09:00 +0000"))
    mailscribe("index", archive)
    old = path.stat()
    path.write_bytes(path.read_bytes().replace(b"before", b"behind"))
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    assert subjects("--text=behind", archive) == ["behind"]


def test_frequent_updates_leave_few_segments(mailscribe, archive):
    for number in range(12):
        shutil.copy(archive / "new/quince", archive / f"new/{number}")
        mailscribe("index", archive)
    assert len(segments(archive)) <= 4 and opened(archive, "--text=medlar") == 1


@pytest.mark.parametrize("folder_mode, file_modes, expected", [(0o750, (0o640,) * 3, 0o640), (0o755, (0o644, 0o600, 0o644), 0o600)])
def test_only_those_who_may_read_the_records_may_read_the_index(mailscribe, archive, folder_mode, file_modes, expected):
    owner = (1, 2) if os.geteuid() == 0 else (os.getuid(), os.getgid())
    for path, mode in [(archive / "new", folder_mode), *zip((archive / "new").iterdir(), file_modes)]:
        path.chmod(mode)
    for path in (archive, *archive.glob("**/*")):
        os.chown(path, *owner)
    mailscribe("index", archive)
    (segment,) = segments(archive)
    for status, mode in ((segment.stat(), expected), (segment.parent.stat(), folder_mode)):
        assert (status.st_mode & 0o777, status.st_uid, status.st_gid) == (mode, *owner)


def test_the_index_of_a_linked_file_is_its_owners_alone(mailscribe, archive, tmp_path):
    (tmp_path / "private").mkdir(0o700)
    (archive / "new/quince").rename(tmp_path / "private/quince")
    (archive / "new/quince").symlink_to(tmp_path / "private/quince")
    for path in (archive / "new").iterdir():
        path.chmod(0o644)
    mailscribe("index", archive)
    assert [segment.stat().st_mode & 0o777 for segment in segments(archive)] == [0o600]


def test_a_link_in_place_of_the_index_is_not_followed(mailscribe, archive, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/precious").touch()
    (archive / "mailscribe-index").symlink_to(tmp_path / "other")
    assert mailscribe("index", archive, check=False).returncode == os.EX_CANTCREAT
    assert os.listdir(tmp_path / "other") == ["precious"]


def indexed_words(archive):
    """As SQLite itself reads them."""
    words = set()
    for path in segments(archive):
        with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as database:
            database.execute("CREATE VIRTUAL TABLE temp.terms USING fts5vocab(main, words, row)")
            words |= {term for (term,) in database.execute("SELECT term FROM terms")}
    return words


def test_erase_and_prune_leave_no_word_in_the_index(start, mailscribe):
    node = start(MAILDIR_RULE + "retain = 7y\n")
    node.journal(*(mail(word, Message_ID=f"<{word}@example.com>").replace(b"\n", b"\r\n") for word in ("zqxj", "kept")))
    node.stop()
    (node.maildir / ".Old/cur").mkdir(parents=True)
    (node.maildir / ".Old/cur/1").write_bytes(record(mail("wvzk"), "msg", iso(time.time() - 9 * 365 * 86400)))
    mailscribe("index", node.maildir)
    assert {"zqxj", "wvzk", "kept"} <= indexed_words(node.maildir)
    (node.maildir / ".Old/cur/1").unlink()
    assert node.verify()["intact"]

    node.ctl("prune", "archive", "--delete")
    assert {"zqxj", "wvzk"} & indexed_words(node.maildir) == {"zqxj"}
    node.ctl("erase", "archive", "--text=zqxj", "--reason=case 1", "--override-retention")
    assert "zqxj" not in indexed_words(node.maildir) and subjects("--text=kept", node.maildir) == ["kept"]


def test_erase_takes_a_header_or_a_part_of_a_word_only_when_asked(start):
    node = start(MAILDIR_RULE)
    mails = [mail("part", "The planning 東京都"), mail("whole", "Ask Ann."), mail("header", Cc="Renate Okafor <ro@example.org>"), mail("locked", ENCRYPTED)]
    node.journal(*(each.replace(b"\n", b"\r\n") for each in mails))
    node.stop()

    def erased(*filters):
        return sorted(line.split(": ")[-1] for line in node.ctl("erase", "archive", "-n", *filters).stdout.decode().splitlines())

    for filters, certain, loose in [
        ("--text=ann", ["whole"], ["part"]),
        ("--text=plann*", ["part"], []),
        ("--text=京都", [], ["part"]),
        ("--text=okafor", [], ["header"]),
        ("--person=ro@example.org", [], ["header"]),
        ("--text=-ann", ["header"], ["locked"]),
    ]:
        assert (erased(filters), erased(filters, "--loose")) == (certain, sorted(certain + loose))
    summary = node.ctl("erase", "archive", "--text=ann", "--reason=case 1").stderr.decode()
    assert summary.startswith("1 record erased; 1 kept") and "--loose" in summary and "1 could not be searched" in summary
    for filters in (["--zone=UTC"], ["--unsearched", "--text=ann"]):
        assert node.ctl("erase", "archive", "-n", *filters, check=False).returncode == os.EX_USAGE
