"""mailscribe extract writes new files in one folder, and nothing else."""

import os

import pytest
from cli_support import FROM_LINE, put, with_full_disk


def mail_with_files(*names):
    part = "--b\nContent-Disposition: attachment; filename*=utf-8''{}\n\ncontent {}\n"
    quoted = ("".join(f"%{byte:02X}" for byte in name.encode()) for name in names)
    parts = "".join(part.format(name, number) for number, name in enumerate(quoted))
    return f"Content-Type: multipart/mixed; boundary=b\n\n{parts}--b--\n".encode()


@pytest.mark.parametrize("kind", ["mail", "tnef", "msg"])
def test_files_bodies_and_dates(mailscribe, sample, tmp_path, kind):
    data = sample() if kind == "mail" else sample("--tnef")
    if kind == "msg":
        data = mailscribe("convert", "--to", "msg", input=data).stdout
    folder = tmp_path / "new/folder"
    listed = mailscribe("extract", "-C", folder, input=data).stdout.decode().splitlines()
    assert sorted(listed) == sorted(str(path) for path in folder.iterdir())
    assert (folder / "Grüße.txt").read_bytes() == "Viele Grüße aus Köln!\r\n".encode()
    assert (folder / "report.pdf").stat().st_mtime == 1705314600
    assert b"<b>Hello Bob" in next(folder.glob("*.html")).read_bytes()


def test_nothing_is_overwritten_or_followed(mailscribe, tmp_path):
    folder = put(tmp_path / "out/a.txt", b"mine").parent
    (folder / "a (2).txt").symlink_to(put(tmp_path / "outside", b"mine too"))
    (folder / "a (3).txt").symlink_to(tmp_path / "absent")
    (folder / "a (4).txt").mkdir()
    mailscribe("extract", "-C", folder, input=mail_with_files("a.txt", "a.txt"))
    contents = [(folder / f"a{n}.txt").read_bytes() for n in ("", " (2)", " (5)", " (6)")]
    assert contents == [b"mine", b"mine too", b"content 0", b"content 1"]
    assert not (tmp_path / "absent").exists()


def test_any_name_stays_in_the_folder(mailscribe, tmp_path):
    long = "報" * 200 + ".txt"
    names = ["../up", str(tmp_path / "absolute"), "..", ".", "..\\up", "a\nb\x1b", long, long]
    result = mailscribe("extract", "-C", tmp_path / "out", input=mail_with_files(*names))
    contents = {path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert contents == {b"content %d" % number for number in range(len(names))}
    assert os.listdir(tmp_path) == ["out"]
    assert len(result.stdout.decode().splitlines()) == len(names) and b"\x1b" not in result.stdout


def test_one_bad_input_does_not_stop_the_rest(mailscribe, sample, tmp_path):
    mbox = put(tmp_path / "mbox", (FROM_LINE + sample() + b"\n") * 2)
    result = mailscribe("extract", "-qC", tmp_path, tmp_path / "missing", mbox, check=False)
    assert (result.returncode, result.stdout) == (os.EX_NOINPUT, b"")
    assert {path.name for path in tmp_path.glob("*.pdf")} == {"report.pdf", "report (2).pdf"}


def test_full_disk_leaves_no_half_file(sample, tmp_path):
    result = with_full_disk("extract", "-C", tmp_path, put(tmp_path / "in.eml", sample()))
    assert result.returncode == os.EX_IOERR and b"report.pdf: cannot write" in result.stderr
    assert not (tmp_path / "report.pdf").exists() and (tmp_path / "Grüße.txt").exists()
