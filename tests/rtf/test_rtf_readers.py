"""RTF that we write, as read by a decompressor and an RTF reader that we did not write."""

import random
import subprocess
from email.message import EmailMessage


def test_others_read_our_compressed_rtf(mailscribe, tmp_path):
    words = random.Random(1).choices(["alpha", "beta", "{gamma}", "back\\slash", "x1"], k=6000)
    paragraphs = [" ".join(words[i : i + 10]) for i in range(0, len(words), 10)]
    mail = EmailMessage()
    mail["From"] = "ann@example.com"
    body = "\n".join(f"<p class=a>{paragraph}</p>" for paragraph in paragraphs)
    mail.set_content(f"<html><style>p {{margin: 0}}</style>{body}</html>", subtype="html")
    stream = mailscribe("convert", "--to", "tnef", input=mail.as_bytes()).stdout

    save = ["tnef", "--save-body=body", "--body-pref=r", "--directory", tmp_path]
    subprocess.run(save, input=stream, check=True)
    rtf = (tmp_path / "body.rtf").read_bytes()
    assert rtf.startswith(b"{\\rtf1\\ansi\\ansicpg1252\\fromhtml1 ")

    text = subprocess.run(["unrtf", "--text"], input=rtf, capture_output=True, check=True).stdout
    shown = text.decode().split("-----------------\n", 1)[1]
    assert shown.strip().splitlines() == paragraphs
