"""setup on layouts like those of the common stacks, and doctor for Sendmail."""

import re

import pytest
from harness import CTL, LOOPBACK, free_port, parse, run, wait_for
from mta import Postfix, Sendmail
from shipped import control, default_milter, doctor, milter_beside, paste, snippet

pytestmark = pytest.mark.root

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
        "smtpd_milters = inet:rspamd:9900\nnon_smtpd_milters = inet:rspamd:9900\nmilter_default_action = accept\n"
        "virtual_alias_maps = proxy:inline:{a@example.com=b}\nrecipient_canonical_maps = inline:{c=d}\n"
        "message_size_limit = 104857600\nheader_checks = regexp:{ {/^X-A:/ IGNORE} }",
        SUBMISSION + "588 inet n - n - - smtpd\n  -o smtpd_client_restrictions=permit_mynetworks,reject\n"
        "590 inet n - n - - smtpd\n  -o smtpd_milters=\n  -o smtpd_client_restrictions=permit_mynetworks,reject\n"),
    "Mailu": (
        "smtpd_milters = inet:antispam:11332\nmilter_mail_macros = i {mail_addr}\nmessage_size_limit = 5000000\n"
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


def files(milter, postfix):
    return [path.read_text() for path in (milter.config, postfix.conf / "main.cf", postfix.conf / "master.cf")]


@pytest.mark.parametrize("stack", LAYOUTS)
def test_doctor_is_clean_after_setup(folder, stack):
    postfix = Postfix(folder / "postfix", None, 0, *LAYOUTS[stack], chroot=True)
    others = set(re.findall(r"inet:\w+:\d+", LAYOUTS[stack][0]))
    with milter_beside(postfix) as milter:
        before = files(milter, postfix)
        assert b"postconf" in control(milter, postfix, "setup").stdout and files(milter, postfix) == before
        assert doctor(milter, postfix)[0] == 78
        result = control(milter, postfix, "setup", "--apply")
        assert result.returncode == 0, result
        postfix.settle()
        report = doctor(milter, postfix)[1]
        assert report.endswith("0 problems, 0 warnings.\n"), report
        assert b"nothing for setup to change" in control(milter, postfix, "setup").stdout
    kept = [open(path).read() for path in re.findall(r"# Kept (.*)", result.stdout.decode())]
    assert kept == before
    assert others <= set(re.findall(r"inet:\w+:\d+", postfix.tool("postconf", "-x", "smtpd_milters").decode()))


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
        wait_for(lambda: not any(milter.state.glob("spool/queue/*")), "an empty spool")
        assert sorted(parse(record)["Subject"] for record in milter.records()) == ["by-smtp", "local"]


def test_a_running_postfix_is_not_changed_while_the_daemon_is_down(folder, sink):
    with Postfix(folder / "postfix", None, sink.port) as postfix:
        milter = milter_beside(postfix)
        before = files(milter, postfix)
        result = control(milter, postfix, "setup", "--apply")
        assert (result.returncode, files(milter, postfix)[1:]) == (75, before[1:])


@pytest.mark.parametrize("change, said", [
    (lambda m4: m4, r"\n0 problems, 0 warnings"),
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
