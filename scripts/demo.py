"""The part of scripts/demo that follows the build."""

import json
import os
import re
import shutil
import smtplib
import sys
import tempfile
from email.utils import getaddresses
from pathlib import Path
from typing import Any

from harness import CLI, SOURCE, open_folder, parse, run

SENDER = "alice@example.com"
BLIND_COPY = "hidden@example.com"


def show(title: str, text: str) -> None:
    print(f"\n== {title}")
    for line in text.strip().splitlines():
        print("   " + "".join(c if c.isprintable() else "?" for c in line))


def list_parts(part: Any, indent: str = "") -> str:
    line = indent + part.get_content_type()
    if part.is_multipart():
        return line + "\n" + "".join(list_parts(each, indent + "  ") for each in part.get_payload())
    return f"{line}  {part.get_filename() or ''}  ({len(part.get_payload(decode=True))} bytes)\n"


def describe_msg(path: Path) -> str:
    """The outline from `mailscribe inspect`, with only the properties that a reader sees."""
    wanted = r"^ *(Message|Recipient|Attachment) |SenderSmtpAddress|PidTagBody |PidTagHtml "
    lines = run(CLI, "inspect", path).stdout.decode().splitlines()
    return "\n".join(line[:96] for line in lines if re.search(wanted, line))


def find_recipients(mail: bytes) -> list[str]:
    headers = parse(mail).raw_items()
    named = getaddresses([str(value) for name, value in headers if name.lower() in ("to", "cc")])
    plain = [address for _, address in named if re.fullmatch(r"[\w.+-]+@[\w.-]+", address, re.A)]
    return [*(plain or ["bob@example.com"]), BLIND_COPY]


def through_postfix(mail: bytes, recipients: list[str], out: Path) -> tuple[bytes, bytes]:
    """The mail as delivered, and its record. The sealed Maildir and its key are left in `out`."""
    from milter import Milter
    from mta import Postfix
    from sink import Sink

    settings = "message_size_limit = 0\nmailbox_size_limit = 0"
    with open_folder() as folder, Sink() as sink, Milter(folder / "milter") as milter:
        with Postfix(folder / "postfix", milter.socket, sink.port, settings) as postfix:
            postfix.send(mail, SENDER, recipients)
            delivered, record = sink.wait()[0].data, milter.wait_records()[0]
        milter.ctl("seal")
        (out / "keys").write_bytes(milter.ctl("key").stdout)
        shutil.copytree(milter.maildir, out / "journal")
        show("The milter's log", milter.log())
    return delivered, record


def through_file_tool(mail: bytes, recipients: list[str], _: Path) -> tuple[bytes, bytes]:
    print("Skipped Postfix, which needs root. The file tool does the same two jobs instead.")
    print("Skipped verifying: only the daemon signs its records.")
    command = ["journal", "--from", SENDER, "--rcpt", *recipients]
    return run(CLI, "convert", input=mail).stdout, run(CLI, *command, input=mail).stdout


def report(folder: Path, mail: bytes, delivered: bytes, record: bytes) -> None:
    envelope, original = parse(record).get_payload()[:2]
    for name, data in (("before.eml", mail), ("after.eml", delivered), ("record.eml", record)):
        (folder / name).write_bytes(data)
    show("The mail as it was sent", list_parts(parse(mail)))
    show("The mail as it was delivered", list_parts(parse(delivered)))
    show("The record's Envelope-Part", envelope.get_content())
    if json.loads(run(CLI, "inspect", "--json", input=record).stdout)["journal"].get("msg"):
        (folder / "original.msg").write_bytes(original.get_payload(decode=True))
        show("The record's .msg", describe_msg(folder / "original.msg"))


def show_audit(folder: Path) -> None:
    def verify(title: str, archive: Path) -> None:
        result = run(CLI, "verify", "--keys", folder / "keys", archive, check=False)
        text = (result.stdout + result.stderr).decode().replace(f"{folder}/", "")
        show(f"{title}: mailscribe verify --keys keys {archive.name}", f"{text}(exit status {result.returncode})")

    verify("An audit of the archive", folder / "journal")
    (record,) = shutil.copytree(folder / "journal", folder / "edited").glob("new/*")
    record.write_bytes(record.read_bytes().replace(BLIND_COPY.encode(), b"nobody@example.com"))
    verify(f"The same after {BLIND_COPY} is edited out", folder / "edited")


def find_word(folder: Path) -> str | None:
    """A word that only an attached text has; failing that, one from an attachment's name."""
    with tempfile.TemporaryDirectory() as files:
        run(CLI, "extract", "-C", files, folder / "before.eml", check=False)
        texts = {path.name: path.read_bytes().decode(errors="replace") for path in sorted(Path(files).iterdir())}
    bodies = "".join(texts.pop(name, "") for name in ("body.txt", "body.html"))
    names = " ".join(Path(name).stem for name in texts)
    inside = " ".join(text for name, text in texts.items() if name.endswith((".txt", ".csv")))
    words = [word for word in re.findall(r"[^\W\d_]{4,}", inside) if word not in bodies + names]
    return words[-1] if words else next(iter(re.findall(r"[^\W_]+", names)), None)


def show_search(folder: Path) -> None:
    def attempt(title: str, *words: str) -> None:
        result = run("env", "-C", folder, CLI, *words, check=False)
        text = (result.stdout + result.stderr).decode().replace("\t", "  ")
        show(f"{title}: mailscribe {' '.join(words)}", text)

    word = find_word(folder)
    query = ["--text", word] if word else ["--person", BLIND_COPY]
    keys, archive = (["--keys", "keys"], "journal") if (folder / "keys").exists() else ([], "record.eml")
    attempt("A search inside the attachments" if word else "A search", "search", "--hits", *query, archive)
    attempt("The same for a lawyer", "export", "--as", "html", *query, *keys, "-C", "export", archive)


def main() -> None:
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else SOURCE / "examples/winmail.eml"
    kind = json.loads(run(CLI, "inspect", "--json", "--", path).stdout)["format"]
    if kind != "mime":
        sys.exit(f"{path} is a {kind} file, not a mail; try: cli/mailscribe convert {path}")
    # What an editor or a mailbox put before the headers would end them.
    mail = re.sub(rb"\A(\xef\xbb\xbf)?(From .*\n)?", b"", path.read_bytes())
    send = through_postfix if os.geteuid() == 0 else through_file_tool
    folder = Path(tempfile.mkdtemp(prefix="mailscribe-demo-"))
    delivered, record = send(mail, find_recipients(mail), folder)
    report(folder, mail, delivered, record)
    if (folder / "keys").exists():
        show_audit(folder)
    show_search(folder)
    print(f"\nThe files are in {folder}: {', '.join(sorted(os.listdir(folder)))}")
    print(f"Open this page in a browser: {folder}/export/index.html")


if __name__ == "__main__":
    try:
        main()
    except (RuntimeError, TimeoutError, smtplib.SMTPException) as error:
        sys.exit(f"demo: {error}")
