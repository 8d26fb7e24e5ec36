"""setup on layouts like those of the common stacks, and doctor for Sendmail."""

import re
import shutil
import socket

import pytest
from archive import wait_empty
from harness import CTL, LOOPBACK, free_port, parse, run
from mta import Postfix, Sendmail
from shipped import complaints, control, default_milter, doctor, files, milter_beside, own_host, paste, set_up, snippet

pytestmark = pytest.mark.root

OURS = "unix:mailscribe/milter.sock"
RSPAMD_HOST = own_host(1)
RSPAMD = f"inet:{RSPAMD_HOST}:11332"
SUBMISSION = "submission inet n - y - - smtpd\n  -o smtpd_sasl_auth_enable=yes\n"
REINJECTION = """
filter unix - - n - - smtp
127.0.0.1:{port} inet n - n - - smtpd
  -o content_filter=
  -o receive_override_options=no_header_body_checks,no_unknown_recipient_checks
"""
# Their services and milters, with tables that need no server.
LAYOUTS = {
    "Debian": ("mydestination = example.com, localhost\nalias_maps = inline:{root=ann}", ""),
    "mailcow": (
        f"smtpd_milters = {RSPAMD}\nnon_smtpd_milters = {RSPAMD}\nmilter_default_action = accept\n"
        "virtual_alias_maps = proxy:inline:{a@example.com=b}\nrecipient_canonical_maps = inline:{c=d}\n"
        "message_size_limit = 104857600\nheader_checks = regexp:{ {/^X-A:/ IGNORE} }",
        SUBMISSION + "588 inet n - n - - smtpd\n  -o smtpd_client_restrictions=permit_mynetworks,reject\n"
        "590 inet n - n - - smtpd\n  -o smtpd_milters=\n  -o smtpd_client_restrictions=permit_mynetworks,reject\n"),
    "Mailu": (
        f"smtpd_milters = {RSPAMD}\nmilter_mail_macros = i {{mail_addr}}\nmessage_size_limit = 5000000\n"
        "sender_canonical_maps = inline:{a=b}",
        "10025 inet n - n - - smtpd\n  -o smtpd_sasl_auth_enable=yes\n  -o cleanup_service_name=outclean\n"
        "outclean unix n - n - 0 cleanup\n  -o header_checks=regexp:{{/^User-Agent:/IGNORE}}\n"),
    "iRedMail": (
        "content_filter = filter:[127.0.0.1]:10024\nsender_bcc_maps = inline:{a=b}",
        SUBMISSION + "  -o content_filter=filter:[127.0.0.1]:10026\n"
        + REINJECTION.format(port=10025).rstrip() + ",no_milters,no_address_mappings\n"),
    "docker-mailserver": (
        "dkim_milter = inet:localhost:8891\ndmarc_milter = inet:localhost:8893\nmilter_default_action = accept\n"
        "smtpd_milters = $dkim_milter $dmarc_milter\nnon_smtpd_milters = $dkim_milter",
        SUBMISSION + "  -o milter_macro_daemon_name=ORIGINATING\n"),
}


@pytest.fixture(autouse=True)
def rspamd_is_down():
    with socket.socket() as controller, socket.socket() as worker:
        for deaf, port in ((controller, 11334), (worker, 11333)):
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            deaf.bind((RSPAMD_HOST, port))
        yield


@pytest.mark.parametrize("stack", LAYOUTS)
def test_doctor_is_clean_after_setup(folder, stack):
    postfix = Postfix(folder / "postfix", None, 0, *LAYOUTS[stack], chroot=True)
    others = set(re.findall(r"inet:[\w.]+:\d+", LAYOUTS[stack][0]))
    with milter_beside(postfix) as milter:
        before = files(milter, postfix)
        assert b"postconf" in control(milter, postfix, "setup").stdout and files(milter, postfix) == before
        assert doctor(milter, postfix)[0] == 78
        result = control(milter, postfix, "setup", "--apply")
        assert result.returncode == 0, result
        postfix.settle()
        unasked = ["Rspamd" in line for line in complaints(milter, postfix)]
        assert unasked == [True] * (stack in ("mailcow", "Mailu")) == [True] * (b"# Left to you: Rspamd" in result.stdout)
        assert b"nothing for setup to change" in control(milter, postfix, "setup").stdout
    kept = [open(path).read() for path in re.findall(r"# Kept (.*)", result.stdout.decode())]
    assert kept == before
    assert others <= set(re.findall(r"inet:[\w.]+:\d+", postfix.tool("postconf", "-x", "smtpd_milters").decode()))


@pytest.mark.parametrize("stack", LAYOUTS)
def test_undo_gives_back_every_file(folder, stack):
    postfix = Postfix(folder / "postfix", None, 0, *LAYOUTS[stack], chroot=True)
    milter = milter_beside(postfix)
    before = files(milter, postfix)
    set_up(milter, postfix, "--apply")
    applied = files(milter, postfix)
    assert "\npostconf " in set_up(milter, postfix, "--undo", "--dry-run")
    assert files(milter, postfix) == applied != before
    set_up(milter, postfix, "--undo")
    assert files(milter, postfix) == before
    assert "nothing to undo" in set_up(milter, postfix, "--undo")


def test_undo_keeps_what_was_edited_since(folder):
    postfix = Postfix(folder / "postfix", None, 0, *LAYOUTS["docker-mailserver"], chroot=True)
    milter = milter_beside(postfix)
    set_up(milter, postfix, "--apply")
    listed = postfix.tool("postconf", "-h", "smtpd_milters").decode().strip()
    postfix.tool("postconf", "-e", f"smtpd_milters = unix:clamav.sock, {listed}", "message_size_limit = 77777777",
                 "internal_mail_filter_classes = bounce")
    postfix.settle()
    milter.config.write_text(milter.config.read_text() + "[spool]\nmin_free = 1M\n")
    set_up(milter, postfix, "--undo")
    main = postfix.tool("postconf", "-n").decode()
    assert "smtpd_milters = unix:clamav.sock, $dkim_milter, $dmarc_milter\n" in main
    assert "non_smtpd_milters = $dkim_milter\n" in main and "77777777" in main and "classes = bounce" in main
    assert "mailscribe" not in "".join(files(milter, postfix)[1:]).replace(str(folder), "").replace(str(postfix.root), "")
    assert "min_free = 1M" in milter.config.read_text() and "\npostfix =" not in milter.config.read_text()


def set_up_as_released(postfix):
    """What setup of version 0.2 left on a plain Postfix."""
    for name in ("main.cf", "master.cf"):
        shutil.copy(postfix.conf / name, postfix.conf / f"{name}.before-mailscribe-1")
    postfix.tool("postconf", "-e", f"smtpd_milters={OURS}", f"non_smtpd_milters={OURS}", "internal_mail_filter_classes=bounce")
    postfix.settle()


@pytest.mark.parametrize("set_up_again", [False, True])
def test_undo_of_an_earlier_version(folder, set_up_again):
    postfix = Postfix(folder / "postfix", None, 0)
    milter = milter_beside(postfix)
    before = files(milter, postfix)
    set_up_as_released(postfix)
    if set_up_again:
        assert "mailscribe-cleanup" in set_up(milter, postfix, "--apply")
    set_up(milter, postfix, "--undo")
    assert files(milter, postfix) == before


@pytest.mark.parametrize("main", [
    snippet("rspamd/main.cf"),
    f"ours = {OURS}\nsmtpd_milters = inet:127.0.0.1:11332 {{ $ours, default_action = tempfail }}",
])
def test_undo_of_a_set_up_by_hand(folder, main):
    postfix = Postfix(folder / "postfix", None, 0, main)
    set_up(milter_beside(postfix), postfix, "--undo")
    assert postfix.tool("postconf", "-xh", "smtpd_milters").strip(b",\n") == b"inet:127.0.0.1:11332"


@pytest.mark.parametrize("mend", ["setup", "doctor"])
def test_mail_through_a_content_filter_gets_one_record(folder, sink, mend):
    port = free_port()
    main = f"content_filter = filter:[{LOOPBACK}]:{port}\n" + (snippet("postfix/main.cf") if mend == "doctor" else "")
    postfix = Postfix(folder / "postfix", None, sink.port, main, REINJECTION.format(port=port))
    with milter_beside(postfix) as milter:
        if mend == "setup":
            assert control(milter, postfix, "setup", "--apply").returncode == 0
            postfix.settle()
        else:
            report = doctor(milter, postfix)[1]
            assert "journaled twice" in report and "no_milters" not in report
            paste(report, postfix)
        with postfix:
            postfix.send(b"Subject: by-smtp\n\n")
            postfix.tool("sendmail", "bob@example.com", input=b"Subject: local\n\n")
            sink.wait(2)
        wait_empty(milter)
        assert sorted(parse(record)["Subject"] for record in milter.records()) == ["by-smtp", "local"]


def test_a_running_postfix_is_not_changed_while_the_daemon_is_down(folder, sink):
    with Postfix(folder / "postfix", None, sink.port) as postfix:
        milter = milter_beside(postfix)
        before = files(milter, postfix)
        result = control(milter, postfix, "setup", "--apply")
        assert (result.returncode, files(milter, postfix)) == (75, before)


@pytest.mark.parametrize("change, said", [
    (lambda m4: m4, r"(?s)\A(?!.*warning  (?!DKIM-signed)).*\n0 problems"),
    (lambda m4: "", "PROBLEM  Mail to Sendmail's MTA .* bypasses us"),
    (lambda m4: m4.replace("F=T, ", ""), "PROBLEM  Sendmail fails open"),
    (lambda m4: m4.replace("R:2m", "R:10s"), "warning  Sendmail waits less than a minute"),
    (lambda m4: m4 + "INPUT_MAIL_FILTER(`rspamd', `S=inet:11332@localhost')dnl\n", "PROBLEM  .* meets Rspamd"),
    (lambda m4: m4 + "FEATURE(`virtusertable')dnl\n", "warning  We do not read virtusertable"),
])
def test_doctor_reads_sendmail_cf(folder, change, said):
    (folder / "run").mkdir(mode=0o755)
    Sendmail(folder / "mta", None, 0, change(snippet("sendmail/mailscribe.m4").replace("/run/mailscribe", f"{folder}/run")))
    with default_milter(folder, folder / "run") as milter:
        report = run(CTL, "-c", milter.config, "doctor", "--sendmail-config", folder / "mta/sendmail.cf", check=False)
    assert re.search(said, report.stdout.decode()), report.stdout.decode()
