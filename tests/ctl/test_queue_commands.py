"""mailscribe-ctl queue, show, requeue and flush."""

import json
import os
import pty
import pwd
import re
import shutil
import subprocess

import pytest
from archive import ADDRESS, entries, letter, queue, refusing, rule, wait_empty, wait_row
from harness import CTL, wait_for
from milter import Milter
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


def test_before_the_first_start(folder):
    milter = Milter(folder)
    assert milter.ctl("queue").stdout == b"The spool is empty.\n"
    assert queue(milter) == []
    assert milter.ctl("flush", check=False).returncode == os.EX_UNAVAILABLE
    for wrong in (["show"], ["requeue"], ["requeue", "--all", "X"], ["queue", "X"]):
        assert milter.ctl(*wrong, check=False).returncode == os.EX_USAGE
    assert not milter.state.exists()


def test_queue_and_show_while_the_daemon_is_down(start, postfix, archive):
    mail = letter(body=b"\x1b[2JHello.\r\n")
    archive.replies["RCPT"] = "450 Later"
    milter = start(rule(archive.url))
    postfix.send(mail, recipients=["bob@example.com", "eve@example.org"])
    row = wait_row(milter)
    milter.stop()

    varying = {key: row[key] for key in ("id", "queue_id", "received", "age", "last_attempt")}
    assert row == varying | {
        "size": len(mail),
        "state": "waiting",
        "rule": "archive",
        "destination": archive.url,
        "address": ADDRESS,
        "alternate": False,
        "unparsed": False,
        "attempts": 1,
        "error": "450 Later, at RCPT TO",
    }
    listed = rf"{row['id']} +waiting +\d+[sm] +1 +{archive.url} {ADDRESS}\n +450 Later"
    assert re.search(listed, milter.ctl("queue").stdout.decode())

    shown = json.loads(milter.ctl("show", "--json", row["id"]).stdout)
    assert shown["sender"] == "alice@example.com"
    assert [one["address"] for one in shown["recipients"]] == ["bob@example.com", "eve@example.org"]
    assert b"Recipient:   <eve@example.org>\n" in milter.ctl("show", row["id"].lower()).stdout
    assert milter.ctl("show", "--mail", row["id"]).stdout == mail
    for name in ("0" * 22, "../../token.key"):
        assert milter.ctl("show", name, check=False).returncode == os.EX_NOINPUT

    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as reader, open(terminal, "wb") as writer:
        command = [CTL, "-c", milter.config, "show", "--mail", row["id"]]
        subprocess.run(command, stdout=writer, check=True)
        seen = b""
        while b"Hello." not in seen:
            seen += reader.read(4096)
    assert b"\x1b" not in seen


def test_root_requeues_beside_an_unprivileged_daemon(start, postfix, archive):
    archive.replies["DATA"] = refusing("550 Unwanted", b"Letter bad")
    milter = start("user = nobody\n" + rule(archive.url))
    for number in range(3):
        postfix.send(letter(f"bad{number}"))
    # Not by the log, which has a refusal before the queue does. Only a later delivery makes it final.
    wait_for(lambda: json.loads(milter.ctl("status", "--json", check=False).stdout)["spool"]["deferred"] == 3, "three refusals")
    postfix.send(letter("good"))
    wait_for(lambda: [row["state"] for row in queue(milter)] == ["failed"] * 3, "three failures")
    archive.replies.clear()
    milter.ctl("requeue", entries(milter)[0].name)
    wait_for(lambda: len(entries(milter)) == 2, "the first to be delivered")

    # A file of root's that the daemon's account has linked into the spool must not be touched.
    outside = milter.folder / "outside"
    shutil.copy(entries(milter)[0], outside)
    before = outside.read_bytes()
    milter.stop()
    os.link(outside, milter.state / "spool/queue" / ("F" * 22))
    result = milter.ctl("requeue", "--all", check=False)
    assert result.returncode == os.EX_NOPERM and outside.read_bytes() == before
    assert result.stdout.startswith(b"Requeued 2 failed records.\nDelivery follows")
    entries(milter)[-1].unlink()
    owners = {path.stat().st_uid for path in milter.state.glob("spool/**/*")}
    assert owners == {pwd.getpwnam("nobody").pw_uid}
    wait_empty(milter.start())
    assert len(archive.deliveries) == 4
