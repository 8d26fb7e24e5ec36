"""mailscribe-ctl import: earlier mail becomes signed and listed records, each once."""

import bz2
import csv
import gzip
import json
import lzma
import os
import pwd
import shutil
import signal
import sqlite3
import subprocess
import threading
from email.utils import formatdate
from pathlib import Path

import pytest
from archive import HANG, refusing, rule
from bucket_server import Bucket
from harness import CLI, CTL, LOOPBACK, open_folder, parse, run, wait_for
from milter import MAILDIR_RULE
from minio import Minio, find_minio
from mta import Postfix
from node import Node, store, verdicts, verify
from node_fixtures import archive, start  # noqa: F401
from sink import Sink

SENT = "Mon, 15 Jan 2018 10:30:00 +0000"
RECEIVED = "Received: from out.example.org by old.example.com; Mon, 15 Jan 2018 12:31:00 +0200\n"


def mail(tag, above="", sender="ann@example.com", to="bob@example.com", date=SENT, body="Hello.\n"):
    headers = {"From": sender, "To": to, "Subject": f"Mail {tag}", "Date": date, "Message-ID": f"<{tag}@example.com>"}
    return (above + "".join(f"{name}: {value}\n" for name, value in headers.items() if value) + "\n" + body).encode()


def delivered(to, given=None, sender="ann@example.com"):
    return f"Return-Path: <{sender}>\nX-Original-To: {given or to}\nDelivered-To: {to}\n{RECEIVED}"


def report(inner, *lines):
    return (
        "From: ann@example.com\nDate: Tue, 16 Jan 2018 08:00:00 +0000\nMessage-ID: <1@journal.report.generator>\n"
        'X-MS-Journal-Report:\nContent-Type: multipart/mixed; boundary="b"\n\n--b\nContent-Type: text/plain\n\n'
        "Sender: assistant@example.com\nMessage-Id: <x@example.com>\n" + "\n".join(lines) + "\n\n"
        "--b\nContent-Type: message/rfc822\n\n"
    ).encode() + inner + b"\n--b--\n"


def mbox(*mails):
    quoted = (each.replace(b"\nFrom ", b"\n>From ") for each in mails)
    return b"".join(b"From ann@example.com Wed Mar  7 09:00:00 2018\n" + each + b"\n" for each in quoted)


def take(node, *paths, status=0):
    result = node.ctl("import", "archive", *paths, check=False)
    assert result.returncode == status, result.stderr
    return result.stdout.decode() + result.stderr.decode()


def envelopes(folder):
    """What inspect says of each record, by the tag of its mail."""
    found = [json.loads(run(CLI, "inspect", "--json", path).stdout)["journal"] for path in folder.glob("new/*")]
    by_tag = {each["subject"].removeprefix("Mail "): each for each in found}
    assert len(by_tag) == len(found)
    return by_tag


def lines(envelope):
    return sorted(" ".join(filter(None, (each["type"], each["address"], each["original"]))) for each in envelope["recipients"])


def intact(node):
    audit = node.verify()
    assert verdicts(audit) == []
    return audit["counts"]["intact"]


def test_every_kind_of_input_becomes_a_listed_record(start, folder, mailscribe):
    node = start()
    source = store(folder / "mail", [mail("eml")])
    (source / "Maildir/.Sent/cur").mkdir(parents=True)
    (source / "Maildir/.Sent/cur/1:2,S").write_bytes(gzip.compress(mail("maildir")))
    (source / "inbox.xz").write_bytes(lzma.compress(mbox(mail("one"), mail("two"))))
    (source / "report.bz2").write_bytes(bz2.compress(report(mail("report"), "Recipient: bob@example.com")))
    (source / "ours.msg").write_bytes(mailscribe("convert", "--to=msg", input=mail("msg")).stdout)
    (source / "notepad.eml").write_bytes(mail("utf16").decode().encode("utf-16"))
    assert "7 imported" in take(node, source)
    assert intact(node) == 7
    originals = {mailscribe("original", input=record).stdout for record in node.records()}
    assert originals >= {mail(tag) for tag in ("eml", "maildir", "one", "two", "report", "msg")}
    assert "0 imported\n7 imported before" in take(node, source)
    assert intact(node) == 7


def test_the_envelope_and_the_date_have_the_best_source_and_name_it(start, folder):
    node = start()
    source = store(
        folder / "mail",
        [
            report(mail("report", RECEIVED), "To: cy@example.com, Expanded: all@example.com", "Bcc: di@example.com"),
            mail("delivered", delivered("cy@example.com", "bob@example.com", "bounce@example.org")),
            mail("partly", delivered("cy@example.com")),
            mail("sent", "Bcc: di@example.com\n"),
            mail("nobody", to="undisclosed-recipients:;"),
            mail("backdated", RECEIVED + "Received: by x; 1 Jan 1999 00:00:00 +0000\n", date="1 Jan 1999 00:00 +0000"),
            mbox(mail("future", date="1 Jan 2099 00:00:00 +0000")),
        ],
    )
    take(node, source)
    found = envelopes(node.maildir)
    assert {tag: (each["envelope_source"], each["received"], each["sender"], lines(each)) for tag, each in found.items() if tag} == {
        "delivered": ("delivery-headers", "2018-01-15T10:31:00Z", "bounce@example.org", ["To cy@example.com bob@example.com"]),
        "report": ("journal-report", "2018-01-16T08:00:00Z", "assistant@example.com", ["Bcc di@example.com", "To cy@example.com all@example.com"]),
        "partly": ("partly-inferred", "2018-01-15T10:31:00Z", "ann@example.com", ["Recipient cy@example.com", "To bob@example.com"]),
        "sent": ("inferred", "2018-01-15T10:30:00Z", "ann@example.com", ["Bcc di@example.com", "To bob@example.com"]),
        "nobody": ("inferred", "2018-01-15T10:30:00Z", "ann@example.com", ["Recipient <>"]),
        "backdated": ("inferred", "2018-01-15T10:31:00Z", "ann@example.com", ["To bob@example.com"]),
        "future": ("inferred", "2018-03-07T09:00:00Z", "ann@example.com", ["To bob@example.com"]),
    }


def test_search_and_the_load_file_show_the_import(start, folder, mailscribe):
    node = start()
    node.journal(1)
    take(node, store(folder / "mail", [mail("old")]))
    when = envelopes(node.maildir)["old"]["imported"]
    shown = mailscribe("search", node.maildir).stdout.decode().splitlines()
    assert sorted(line.endswith(f"\timported={when} envelope=inferred") for line in shown) == [False, True]
    (found,) = json.loads(mailscribe("search", "--json", "--until=2018", node.maildir).stdout)
    assert (found["imported"], found["envelope_source"]) == (when, "inferred")
    mailscribe("export", "--as=record", "-C", folder / "out", node.maildir)
    (load_file,) = (folder / "out").glob("*.csv")
    rows = csv.DictReader(load_file.read_text(encoding="utf-8-sig").splitlines())
    assert sorted((row["imported"], row["envelope_source"]) for row in rows) == [("", ""), (when, "inferred")]


def test_the_mark_is_signed_and_cannot_be_given_to_a_live_record(start, folder):
    node = start()
    node.journal(1)
    (live,) = node.maildir.glob("new/*")
    take(node, store(folder / "mail", [mail("old")]))
    (imported,) = node.maildir.glob("new/*import-*")
    mark = b"X-Mailscribe-Imported: 2020-01-01T00:00:00Z\r\nX-Mailscribe-Envelope-Source: inferred\r\n"
    live.write_bytes(mark + live.read_bytes())
    assert envelopes(node.maildir)["Letter 1"]["imported"] is None
    imported.write_bytes(imported.read_bytes().replace(b"Source: inferred", b"Source: journal-report"))
    assert verdicts(node.verify()) == ["altered"]
    assert "altered after it was signed" in take(node, imported, status=65)


def test_copies_give_one_record_that_names_everybody(start, folder):
    node = start()
    body = "From here on,\nall is one.\n"
    store(folder / "bob", [mail("x", delivered("bob@example.com"), body=body)] * 2)
    store(folder / "cy", [mail("x", delivered("cy@example.com"), body=body).replace(b"\n", b"\r\n")])
    (folder / "sent").write_bytes(mbox(mail("x", "Bcc: cy@example.com, di@example.org\n", body=body)))
    assert "3 further copies" in take(node, folder / "bob", folder / "cy", folder / "sent")
    assert lines(envelopes(node.maildir)["x"]) == ["Bcc cy@example.com", "Bcc di@example.org", "To bob@example.com"]
    for path in ("bob", "cy", "sent"):
        assert "0 imported" in take(node, folder / path)
    # A later mailbox shows one more recipient, and another mail has the same Message-ID.
    store(folder / "ed", [mail("x", delivered("ed@example.com"), body=body), mail("x", body="Other words.\n")])
    assert "2 imported" in take(node, folder / "ed")
    assert len(node.records(b"Recipient: ed@example.com")) == 1 and intact(node) == 3


def test_what_is_in_the_archive_is_not_taken_again(start, folder):
    node = start("hostname = mx.example.com\n" + MAILDIR_RULE)
    node.journal(1)
    take(node, store(folder / "mail", [mail("old")]))
    assert "0 imported" in take(node, shutil.copytree(node.maildir, folder / "backup"), node.maildir)
    recent = store(folder / "recent", [mail("recent", f"Received: from a by mx.example.com (Postfix); {formatdate()}\n")])
    assert "0 imported\n1 passed this server" in take(node, recent)
    assert "1 imported" in take(node, "--all", recent)
    assert intact(node) == 3


@pytest.mark.parametrize("loses_register", [False, True])
def test_an_erased_record_does_not_come_back(start, folder, loses_register):
    node = start()
    source = store(folder / "mail", [mail("erased"), mail("kept")])
    take(node, source)
    node.ctl("erase", "archive", "--message-id=erased@example.com", "--reason=case 1")
    if loses_register:
        shutil.rmtree(node.state / "import")
    (source / "later.eml").write_bytes(mail("erased", delivered("cy@example.com")))
    assert "1 imported before, and since erased" in take(node, source)
    assert list(envelopes(node.maildir)) == ["kept"] and intact(node) == 1


def test_prune_goes_by_the_old_date_and_heeds_holds(start, folder):
    (folder / "aliases").write_text("sales@example.com cy@example.com\n")
    node = start(f"[expansion]\nvirtual = {folder}/aliases\n{MAILDIR_RULE}retain = 5y\nlegal_hold = cy@example.com\n")
    node.journal(1)
    namesake = parse(node.records()[0])["Message-ID"].strip("<>").partition("@")[0]
    mails = [mail("old"), mail(namesake), mail("young", date=formatdate()), mail("list", to="sales@example.com")]
    assert "4 of them already past" in take(node, store(folder / "mail", [*mails, mail("held", "Bcc: cy@example.com\n")]))
    node.ctl("prune", "--delete", "archive")
    assert sorted(envelopes(node.maildir)) == ["Letter 1", "held", "list", "young"]
    assert "2 imported before, and since" in take(node, folder / "mail") and intact(node) == 4


@pytest.mark.parametrize(
    "settings, expected",
    [
        ("people = cy@example.com", ["blind"]),
        ("exclude = bob@example.com", ["blind", "inside", "outgoing"]),
        ("scope = internal", ["blind", "inside"]),
        ("scope = external", ["incoming", "outgoing"]),
    ],
)
def test_the_rule_chooses(start, folder, settings, expected):
    node = start(MAILDIR_RULE + settings)
    mails = [mail("inside"), mail("blind", "Bcc: cy@example.com\n")]
    mails += [mail("incoming", sender="zed@example.org"), mail("outgoing", to="zed@example.org")]
    assert f"{4 - len(expected)} outside the rule" in take(node, store(folder / "mail", mails))
    assert sorted(envelopes(node.maildir)) == expected


def test_a_record_does_not_reveal_withheld_recipients(start, folder):
    node = start(MAILDIR_RULE + "people = bob@example.com\nbcc = covered\nformat = rfc822\n")
    mails = [mail("sent", "Bcc: Secret@example.com\n"), mail("got", delivered("secret@example.com"))]
    take(node, store(folder / "mail", mails))
    assert len(node.records(b"To: bob@example.com")) == 2
    assert b"secret" not in b"".join(node.records()).lower()


def test_each_mail_that_cannot_be_taken_is_named(start, folder):
    node = start()
    source = store(folder / "mail", [mail("good"), b"%PDF-1.4\n", b"", gzip.compress(mail("cut"))[:-20]])
    said = take(node, source, status=65)
    assert [f"{number}.eml is not imported" in said for number in range(4)] == [False, True, True, True]
    assert intact(node) == 1
    take(node, folder / "absent", status=66)
    take(node, "/dev/null", status=64)


def test_with_the_daemon_stopped(start, folder):
    node = start()
    node.journal(1)
    node.stop()
    take(node, store(folder / "mail", map(mail, range(3))))
    assert intact(node) == 4
    node = start()
    node.journal(2)
    node.ctl("seal")
    assert intact(node) == 5


def test_a_bucket(start, folder):
    (folder / "secret").write_text("secret\n")
    (folder / "secret").chmod(0o600)
    with Bucket() as bucket:
        keys = f"endpoint = http://{LOOPBACK}:{bucket.port}\nusername = test\npassword_file = {folder}/secret\n"
        node = start(f"[journal archive]\ndeliver = s3://journal\n{keys}")
        source = store(folder / "mail", map(mail, range(3)))
        take(node, source)
        assert "0 imported" in take(node, source)
        assert sum(version.key.startswith("2018/01/15/") for version in bucket.versions) == 3
        node.ctl("fetch", "archive", "-C", folder / "fetched")
    audit = verify(node.keys(), folder / "fetched")
    assert audit["intact"] and audit["counts"]["intact"] == 3


@pytest.mark.peer
def test_a_real_bucket_with_object_lock(start, folder):
    program = find_minio() or pytest.skip("there is neither MinIO nor micromamba to install it")
    with open_folder() as data, Minio(program, data) as minio:
        minio.make_bucket("locked")
        node = start(minio.rule("locked/old", "archive", retain="5y"))
        source = store(folder / "mail", [mail("expired"), mail("young", date=formatdate())])
        assert "2 imported" in take(node, source)
        assert "0 imported" in take(node, source)
        node.ctl("fetch", "archive", "-C", folder / "fetched")
        audit = verify(node.keys(), folder / "fetched")
    assert audit["intact"] and audit["counts"]["intact"] == 2


def test_a_mail_server_that_refuses_one(start, archive, folder):
    node = start(rule(archive.url, manifests="yes"))
    source = store(folder / "mail", map(mail, range(3)))
    archive.replies["DATA"] = refusing("554 No", b"Mail 1")
    assert "1.eml is not imported" in take(node, source, status=69)
    archive.replies.clear()
    assert "1 imported\n" in take(node, source)
    audit = verify(node.keys(), store(folder / "got", (offer.data for offer in archive.offers)))
    # The refused offer is there too, with the same bytes.
    assert audit["intact"] and (audit["counts"]["intact"], audit["counts"]["duplicate"]) == (3, 1)


def begin(node, source):
    return subprocess.Popen([CTL, "-c", node.config, "import", "archive", source], stdout=subprocess.DEVNULL)


def test_one_import_at_a_time_and_live_mail_goes_on(start, archive, folder):
    node = start(rule(archive.url) + MAILDIR_RULE.replace("archive]", "other]"))
    source = store(folder / "mail", [mail("slow")])
    archive.replies["DATA"] = HANG
    first = begin(node, source)
    wait_for(lambda: archive.offers, "the record")
    assert "another import" in take(node, source, status=75)
    node.submit(1)
    node.wait_records()
    archive.replies.clear()
    assert first.wait() == 0


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_runs_that_are_cut_short_add_up(start, folder, how):
    node = start()
    count = 1200
    (folder / "mbox").write_bytes(mbox(*map(mail, range(count))))
    for stored in (1, 200, 500):
        with begin(node, folder / "mbox") as process:
            wait_for(lambda: process.poll() is not None or len(list(node.maildir.glob("new/*"))) >= stored, "records")
            node.journal(stored)
            process.send_signal(how)
        assert how == signal.SIGKILL or verdicts(node.verify()) == []
    take(node, folder / "mbox")
    node.ctl("seal")
    assert intact(node) == count + 3 == len(list(node.maildir.glob("new/*")))


def test_it_leaves_room_for_live_mail(start, folder):
    node = start()
    node.configure(f"{MAILDIR_RULE}[spool]\nmin_free = {shutil.disk_usage(folder).free * 3 // 4}\n")
    assert "min_free" in take(node, store(folder / "mail", [mail(1)]), status=75)
    assert node.records() == []


@pytest.mark.root
def test_root_reads_private_mailboxes_and_stores_as_the_daemon(start, folder):
    nobody = pwd.getpwnam("nobody")
    (folder / "node").chmod(0o777)
    node = start("user = nobody\n" + MAILDIR_RULE)
    source = store(folder / "mail", [mail(1)])
    source.chmod(0o700)
    take(node, source)
    assert intact(node) == 1
    assert {path.stat().st_uid for path in [*node.maildir.rglob("*"), *node.state.rglob("*")]} == {nobody.pw_uid}


def test_the_stored_formats_are_still_read(start, folder, mailscribe):
    samples = Path(__file__).parent
    envelope = json.loads(mailscribe("inspect", "--json", samples / "record-v3.eml").stdout)["journal"]
    assert envelope["imported"] is not None and envelope["envelope_source"] == "inferred"
    node = start()
    take(node, store(folder / "nothing", []))
    (register,) = node.state.glob("import/*.sqlite")
    register.unlink()
    database = sqlite3.connect(register)
    database.executescript((samples / "register-1.sql").read_text())
    database.close()
    assert "0 imported\n1 imported before" in take(node, store(folder / "mail", [mail("sample", "Bcc: cy@example.com\n")]))


def test_real_files(start, corpus):
    node = start()
    take(node, corpus / "msg", corpus / "journal", corpus / "tnef-eml")
    count = len(os.listdir(node.maildir / "new"))
    assert intact(node) == count > len(os.listdir(corpus / "msg"))
    assert "0 imported" in take(node, corpus / "msg", corpus / "journal", corpus / "tnef-eml")


def arrived(to, date="Tue, 16 Jan 2018 08:00:05 +0000"):
    return f"Return-Path: <zed@example.org>\nDelivered-To: {to}\nReceived: from x by old.example.com; {date}\n".encode()


def found_as(record):
    return {part.get_filename(): part for part in parse(record).walk()}["imported.bin"].get_payload(decode=True)


REPORT = report(mail("inner"), "To: bob@example.com", "Bcc: di@example.com")


@pytest.mark.parametrize(
    "whole",
    [
        arrived("bob@example.com") + REPORT,
        arrived("cy@example.com", "1 Mar 2020 09:00:00 +0000") + REPORT,
        arrived("cy@example.com") + REPORT.replace(b"Sender: ", b"See what I found.\nSender: "),
        arrived("cy@example.com") + REPORT.replace(b"--b--", b"--b\nContent-Type: text/plain\n\nThe price.\n--b--"),
    ],
    ids=["to a party", "backdated", "more text", "more parts"],
)
def test_mail_in_the_form_of_a_report_is_kept_whole_and_not_believed(start, folder, mailscribe, whole):
    node = start()
    assert "not as a journal report" in take(node, store(folder / "mail", [whole]))
    assert mailscribe("original", input=node.records()[0]).stdout == whole
    (found,) = envelopes(node.maildir).values()
    assert (found["envelope_source"], found["sender"]) == ("delivery-headers", "zed@example.org")
    assert found["received"] in ("2018-01-16T08:00:05Z", "2020-03-01T09:00:00Z") and len(lines(found)) == 1
    assert len(mailscribe("search", "--person=di@example.com", node.maildir).stdout.splitlines()) == 1


def test_a_report_keeps_its_cover_and_its_mailbox(start, folder, mailscribe):
    node = start()
    whole = arrived("journal@example.com") + REPORT
    take(node, store(folder / "mail", [whole]))
    (record,) = node.records()
    assert mailscribe("original", input=record).stdout == mail("inner")
    assert found_as(record) == whole.replace(mail("inner"), b"") and intact(node) == 1
    assert lines(envelopes(node.maildir)["inner"]) == ["Bcc di@example.com", "To bob@example.com"]
    assert len(mailscribe("search", "--person=journal@example.com", node.maildir).stdout.splitlines()) == 1


@pytest.mark.parametrize("form", ["msg", "rfc822"])
def test_a_foreign_msg_keeps_its_bytes(start, folder, mailscribe, corpus, form):
    node = start(f"{MAILDIR_RULE}format = {form}\n")
    files = sorted((corpus / "msg").glob("*.msg"))[:3]
    take(node, *files)
    assert mailscribe("original", input=node.records()[0]).stderr == b""
    mailscribe("export", "--as=msg", "-C", folder / "out", node.maildir)
    assert {path.read_bytes() for path in folder.glob("out/*.msg")} == {path.read_bytes() for path in files}


def test_mail_is_not_left_out_for_its_looks(start, folder):
    node = start("hostname = mx.example.com\n" + MAILDIR_RULE)
    node.journal(1)
    node.ctl("seal")
    manifest = arrived("bob@example.com") + min(node.maildir.glob(".Manifests/new/*")).read_bytes()
    assert "0 imported" in take(node, store(folder / "ours", [manifest]))
    other = Node(folder / "other")
    other.configure(MAILDIR_RULE)
    other.start()
    try:
        assert "1 imported" in take(other, folder / "ours")
    finally:
        other.stop()
    moved = f"Received: by new.example.com; {formatdate()}\nReceived: by mx.example.com; {SENT}\n"
    assert "1 imported" in take(node, store(folder / "moved", [mail("moved", moved)]))


def test_a_daemon_that_starts_waits_for_an_import_that_seals(start, archive, folder):
    settings = rule(archive.url, manifests="yes")
    node = start(settings)
    source = store(folder / "mail", [mail(1)])
    take(node, store(folder / "first", [mail(0)]))
    node.stop()
    before = len(archive.offers)
    archive.replies["DATA"] = lambda offer: HANG if b"manifest.txt" in offer.original_content else None
    with begin(node, source) as process:
        wait_for(lambda: len(archive.offers) > before + 1, "the manifest")
        threading.Timer(1, archive.replies.clear).start()
        start(settings)
    assert process.returncode == 0


def test_a_time_that_no_header_gives_is_marked_as_inferred(start, folder):
    node = start()
    take(node, store(folder / "mail", [mail("x", delivered("bob@example.com").replace(RECEIVED, ""), date=None)]))
    assert envelopes(node.maildir)["x"]["envelope_source"] == "partly-inferred"


def test_restored_mail_does_not_reveal_hidden_recipients(start, folder, mailscribe):
    node = start()
    mails = [mail("sent", "Bcc: secret@example.com\n"), mail("got", delivered("secret@example.com"))]
    take(node, store(folder / "mail", mails))
    mailscribe("export", "--as=maildir", "--to=bob@example.com", "-C", folder / "out", node.maildir)
    restored = [path.read_bytes() for path in folder.glob("out/cur/*")]
    assert len(restored) == 2 and all(b"Hello." in each and b"secret" not in each for each in restored)


def test_an_exported_record_cannot_be_replaced_by_another(start, folder, mailscribe):
    node = start()
    take(node, store(folder / "mail", [mail(1), mail(2)]))
    out = folder / "out"
    mailscribe("export", "--as=record", "-C", out, node.maildir)
    assert verify(node.keys(), out)["intact"]
    shutil.copy(out / "000001.eml", out / "000002.eml")
    subprocess.run("sha256sum *.eml loadfile.csv report.txt > SHA256SUMS", shell=True, cwd=out, check=True)
    assert verdicts(verify(node.keys(), out)) == ["altered"]


@pytest.mark.peer
@pytest.mark.root
def test_a_real_mail_server(start, folder):
    with Sink() as mailbox, Postfix(folder / "mta", None, mailbox.port) as postfix:
        node = start(rule(f"smtp://{LOOPBACK}:{postfix.port}", manifests="yes"))
        source = store(folder / "mail", [mail("plain", body=".\nGrüße\n"), REPORT])
        assert "2 imported" in take(node, source)
        mailbox.wait(3)
        wait_for(lambda: verify(node.keys(), store(folder / "got", (each.data for each in mailbox.deliveries)))["counts"]["intact"] == 2, "the records")
