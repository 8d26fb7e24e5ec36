"""Through real Postfix: mail stays as it came exactly if cleanup would stop it once converted."""

import re
import signal
import smtplib

import pytest
import winmail as w
from harness import CLI, LOOPBACK, PATIENCE, free_port, listens, parse, run, wait_for
from stack import running_stack

pytestmark = pytest.mark.root

MACRO = w.file("invoice.docm")
FOLDED = w.file("a name that cannot share a line with its type.docm")
ATTACHED = w.message(w.tnef({w.SUBJECT: "Cheap pills", w.BODY: "Inner"}, [MACRO]))
BY_NAME = r"/name=.*\.docm/"
BY_SUBJECT = "/^Subject: .*pills/"


def mail_with(*attachments):
    return w.mail(w.tnef({}, attachments))


def table(folder, name, rules, kind="regexp"):
    (folder / name).write_text(rules + "\n")
    return f"{kind}:{folder}/{name}"


def send(stack, mail, port=None):
    """The milter's log line and the mail as it is delivered."""
    before = len(stack.sink.deliveries)
    with smtplib.SMTP(LOOPBACK, port or stack.postfix.port, "client.example.com", PATIENCE) as client:
        client.sendmail("x@example.net", "bob@example.org", mail.replace(b"\n", b"\r\n"))
    delivered = stack.sink.wait(before + 1)[-1].data
    return re.findall(r".* tnef=.*", stack.milter.log())[-1], delivered


def is_converted(stack, mail, port=None):
    line, delivered = send(stack, mail, port)
    if " tnef=converted" in line:
        assert b"ms-tnef" not in delivered
        return True
    assert " tnef=filtered" in line and b"X-Mailscribe-TNEF" not in delivered
    assert delivered.endswith(mail.partition(b"\n\n")[2].replace(b"\n", b"\r\n"))
    return False


def postfix_stops(stack, mail):
    """Whether cleanup itself acts on the converted mail."""
    converted = run(CLI, "convert", input=mail).stdout
    try:
        stack.postfix.send(converted, "oracle@example.net", ["bob@example.org"])
    except smtplib.SMTPDataError:
        return True
    verdict = r"(hold|discard|redirect|filter): header .* from=<oracle@|from=<oracle@example.net>, size"
    return wait_for(lambda: re.search(verdict, stack.postfix.log()), "cleanup")[1] is not None


@pytest.mark.parametrize("parameter, kind, rules, attachment, stopped", [
    ("mime_header_checks", "regexp", f"{BY_NAME} REJECT no macros", MACRO, True),
    ("mime_header_checks", "pcre", f"{BY_NAME} hold", ATTACHED, True),
    ("header_checks", "pcre", f"{BY_NAME} DISCARD", MACRO, True),
    ("header_checks", "regexp", f"{BY_NAME} REDIRECT quarantine@example.org", MACRO, True),
    ("header_checks", "regexp", f"{BY_NAME} WARN reject later", MACRO, False),
    ("header_checks", "regexp", f"/invoice/ DUNNO\n{BY_NAME} REJECT", MACRO, False),
    ("header_checks", "regexp", "/ms-tnef/ WARN\n/^Subject: Outer/ INFO", MACRO, False),
    ("header_checks", "pcre", r"/^Content-Type:.*;\n\s+name.*docm/ REJECT", FOLDED, True),
    ("header_checks", "pcre", r"/^Content-Type:[^\n]*docm/ REJECT", FOLDED, False),
    ("header_checks", "regexp", f"{BY_SUBJECT} REJECT", ATTACHED, True),
    ("nested_header_checks", "regexp", f"{BY_SUBJECT} REJECT", ATTACHED, True),
    ("nested_header_checks", "regexp", "/^Content-Type:/ REJECT", ATTACHED, False),
    ("mime_header_checks", "regexp", f"{BY_SUBJECT} REJECT", ATTACHED, False),
    ("mime_header_checks =\nheader_checks", "regexp", f"{BY_NAME} REJECT", MACRO, False),
    ("nested_header_checks =\nheader_checks", "regexp", f"{BY_SUBJECT} REJECT", ATTACHED, False),
    ("disable_mime_input_processing = yes\nheader_checks", "regexp", f"{BY_NAME} REJECT", MACRO, False),
    ("receive_override_options = no_header_body_checks\nheader_checks", "regexp", f"{BY_NAME} REJECT", MACRO, False),
])
def test_as_cleanup_would(folder, parameter, kind, rules, attachment, stopped):
    main = f"{parameter} = {table(folder, 'checks', rules, kind)}"
    with running_stack(folder, main, drivers=["pcre"] if kind == "pcre" else []) as stack:
        assert is_converted(stack, mail_with(w.file("report.pdf")))
        assert is_converted(stack, mail_with(attachment)) != stopped
        assert postfix_stops(stack, mail_with(attachment)) == stopped


def test_our_encoding_of_a_header_hides_nothing_from_the_checks(folder):
    rules = "\n".join(f"{pattern} REJECT" for pattern in (r'/name="[^"]*\.docm"/', BY_SUBJECT, "/[^[:print:][:space:]]/"))
    with running_stack(folder, "header_checks = " + table(folder, "checks", rules)) as stack:
        for stem in ("Grüße", "x" * 90, "Отчёт " * 15):
            assert not is_converted(stack, mail_with(w.file(f"{stem}.docm")))
            assert is_converted(stack, mail_with(w.file(f"{stem}.docx")))
        for subject, harmless in (("Дешёвые pills", False), ("Дешёвые bills", True)):
            assert is_converted(stack, mail_with(w.message(w.tnef({w.SUBJECT: subject, w.BODY: "Inner"})))) == harmless


@pytest.mark.parametrize("action", ["REPLACE Content-Type: text/plain", "IGNORE", "STRIP"])
def test_a_file_that_the_site_would_disarm_stays_inside(folder, action):
    with running_stack(folder, "header_checks = " + table(folder, "checks", f"{BY_NAME} {action}\n{BY_SUBJECT} IGNORE")) as stack:
        assert not is_converted(stack, mail_with(FOLDED))
        assert is_converted(stack, mail_with(w.message(w.tnef({w.SUBJECT: "Cheap pills", w.BODY: "Inner"}))))


def add_service(stack, options, more=""):
    """Returns the port of a new smtpd."""
    port = free_port()
    stack.postfix.connect().quit()  # Once it serves, master handles signals.
    with open(stack.postfix.conf / "master.cf", "a") as master:
        master.write(f"{more}\n{LOOPBACK}:{port} inet n - n - - smtpd {options}\n")
    stack.postfix.settle()
    stack.postfix.process.send_signal(signal.SIGHUP)
    wait_for(lambda: listens(port), "the new service")
    return port


def test_each_port_has_its_own_checks(folder):
    main = "header_checks = " + table(folder, "main", f"{BY_NAME} REJECT")
    own = table(folder, "own", r"/name=.*\.zip/ REJECT")
    with running_stack(folder, main) as stack:
        unchecked = add_service(stack, "-o receive_override_options=no_header_body_checks")
        other = add_service(stack, "-o cleanup_service_name=own", f"own unix n - n - 0 cleanup -o header_checks={own}")
        results = [[is_converted(stack, mail_with(file), port) for file in (MACRO, w.file("a.zip"))]
                   for port in (None, unchecked, other)]
        assert results == [[False, True], [True, True], [True, False]]
        stack.postfix.tool("sendmail", "bob@example.org", input=mail_with(MACRO))
        assert b"ms-tnef" in stack.sink.wait(7)[-1].data


def test_mail_back_from_a_content_filter_meets_the_checks_of_its_way_in(folder):
    with running_stack(folder, "header_checks = " + table(folder, "main", f"{BY_NAME} REJECT")) as stack:
        port = add_service(stack, "-o content_filter= -o receive_override_options=no_header_body_checks")
        assert not is_converted(stack, mail_with(MACRO), port)


def test_a_table_that_changes_or_goes(folder):
    main = f"header_checks = {table(folder, 'first', '/^never/ REJECT')}, {table(folder, 'second', '/^never/ REJECT')}"
    with running_stack(folder, main) as stack:
        assert is_converted(stack, mail_with(MACRO))
        table(folder, "second", f"{BY_NAME} REJECT no macros")
        assert "with REJECT no macros" in send(stack, mail_with(MACRO))[0]
        (folder / "second").unlink()
        line, delivered = send(stack, mail_with(MACRO))
        assert " tnef=unavailable" in line and "second" in line and b"ms-tnef" in delivered


def test_too_many_headers_to_check(folder):
    files = (w.file(f"{'long name ' * 20}{number}.txt") for number in range(2000))
    with running_stack(folder, "header_checks = " + table(folder, "checks", f"{BY_NAME} REJECT")) as stack:
        line, delivered = send(stack, mail_with(*files))
        assert " tnef=limit" in line and "bytes of headers" in line and b"X-Mailscribe-TNEF" not in delivered


def test_a_program_stays_inside_by_default_and_is_journaled(folder):
    mail = mail_with(w.file("report.pdf"), w.file("invoice.exe", b"MZ program"))
    with running_stack(folder, "header_checks = " + table(folder, "checks", r"/name=.*\.exe/ REJECT")) as stack:
        line, delivered = send(stack, mail)
        assert re.search(r' tnef=blocked attachments=1 reason="[^"]*: exe', line)
        assert [part.get_filename() or part.get_content_type() for part in parse(delivered).iter_parts()] == [
            "text/plain", "report.pdf", "application/ms-tnef"]
        assert parse(delivered)["X-Mailscribe-TNEF"] == "blocked; attachments=1; types=exe"
        run(CLI, "extract", "-C", folder / "files", "-", input=stack.milter.wait_records()[0])
        assert (folder / "files/invoice.exe").read_bytes() == b"MZ program"


def test_the_list_is_a_setting(folder):
    with running_stack(folder, "", "[tnef]\nblocked_types = default, docm, -exe\n") as stack:
        assert is_converted(stack, mail_with(w.file("a.exe")))
        assert b"blocked; attachments=0; types=docm" in send(stack, mail_with(MACRO))[1]
