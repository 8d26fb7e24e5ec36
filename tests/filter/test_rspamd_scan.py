"""Through real Postfix and Rspamd: what Rspamd would refuse or mark does not come out of winmail.dat."""

import contextlib
import re
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import dkim
import pytest
import winmail as w
from harness import LOOPBACK, free_port, open_folder, parse
from milter import Milter
from mta import Postfix
from server import Rspamd

pytestmark = [pytest.mark.root, pytest.mark.peer]

RULES = """
lua = "FOLDER/rules.lua";
multimap {
  MACRO { type = "filename"; filter = "extension"; map = "FOLDER/docm"; score = 20; }
  LINK { type = "url"; map = "FOLDER/phish.example.org"; score = 8; }
  SLIGHT { type = "filename"; filter = "extension"; map = "FOLDER/zip"; score = 4.5; }
  FORCED { type = "filename"; filter = "extension"; map = "FOLDER/xlsm"; action = "add header"; }
}
spf { }
dmarc { actions { reject = "reject"; } }
group "policies" { symbols { R_DKIM_REJECT { weight = 7; } DMARC_POLICY_REJECT { weight = 2; } } }
settings {
  strict { rcpt = "strict@example.com"; apply { SLIGHT = 9; } }
  lax { ip = "192.0.2.2"; apply { MACRO = 0; } }
}
"""


@pytest.fixture(scope="module")
def rspamd():
    actions = "reject = 15; add_header = 6; greylist = 4;"
    with open_folder() as folder:
        for entry in re.findall(r'map = "FOLDER/(.*?)"', RULES):
            (folder / entry).write_text(entry + "\n")
        (folder / "rules.lua").write_text('require "global_functions" ()\n')
        modules = ["multimap", "settings", "spf", "dmarc"]
        with Rspamd(folder / "rspamd", actions, modules, RULES.replace("FOLDER", str(folder))) as server:
            yield server


@contextlib.contextmanager
def site(folder, sink, url, first=""):
    """Gives a function that sends a mail, and returns the milter's log line for it."""
    milter = Milter(folder / "milter", f"[tnef]\ndkim_signed = always\nrspamd = {url}\n")
    main = f"smtpd_milters = {first} {milter.socket}\nsmtpd_authorized_xclient_hosts = {LOOPBACK}\nrelay_domains = example.com"

    def send(mail, recipient="bob@example.com", client_address="192.0.2.1"):
        before = len(sink.deliveries)
        with postfix.connect() as client:
            client.ehlo()
            client.docmd(f"XCLIENT ADDR={client_address} NAME=out.example.net")
            client.ehlo("out.example.net")
            client.sendmail("alice@example.net", recipient, mail)
        delivered = sink.wait(before + 1)[-1].data
        line = re.findall(r" tnef=(.*)", milter.log())[-1]
        assert line.startswith("converted") == ("X-Mailscribe-TNEF" in parse(delivered))
        assert line.startswith("converted") != delivered.endswith(mail.partition(b"\r\n\r\n")[2])
        return line

    with milter, Postfix(folder / "postfix", None, sink.port, main) as postfix:
        yield send


def mail_with(name="report.pdf", link="www.example.org"):
    stream = w.tnef(w.html(f'<p>Hello Bob <a href="http://{link}/">here</a></p>'), [w.file(name)])
    return w.mail(stream).replace(b"\n", b"\r\n")


@pytest.mark.parametrize("signed", [False, True], ids=["unsigned", "signed"])
def test_names_and_links(folder, sink, rspamd, signed):
    """Here a broken signature scores 7, and example.net passes its enforced DMARC only by DKIM."""
    def prepared(**content):
        mail = mail_with(**content)
        if not signed:
            return mail
        mail = mail.replace(b"alice@example.com", b"alice@example.net")
        return dkim.sign(mail, b"test", b"example.net", rspamd.key) + mail

    with site(folder, sink, rspamd.url, f"inet:{LOOPBACK}:{rspamd.port}") as send:
        assert send(prepared()).startswith("converted")
        assert send(prepared(name="a.zip")).startswith("converted")
        assert re.match("filtered .* with reject: .* MACRO", send(prepared(name="invoice.docm")))
        assert re.match("filtered .* LINK", send(prepared(link="phish.example.org")))
        assert send(prepared(name="a.xlsm")).startswith("filtered")
        assert send(prepared(name="a.zip"), "strict@example.com").startswith("filtered")
        # The scan without DMARC does not get the site's exception.
        assert signed or send(prepared(name="invoice.docm"), client_address="192.0.2.2").startswith("converted")


def test_without_rspamd_mail_passes_as_it_came(folder, sink):
    with site(folder, sink, f"http://{LOOPBACK}:{free_port()}") as send:
        assert re.match("unavailable .*cannot ask Rspamd", send(mail_with()))


def test_the_request_and_answers_that_are_no_verdict(folder, sink):
    answers = [(200, b'{"action": "no action"}'), (500, b'{"action": "no action"}'), (200, b"<html>"),
               (200, b'{"error": "busy"}'), (200, b'{"action": "soft reject"}')]
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            status, body = answers[len(requests) - 1]
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer((LOOPBACK, 0), Handler) as server, site(folder, sink, f"http://{LOOPBACK}:{server.server_port}") as send:
        Thread(target=server.serve_forever, daemon=True).start()
        results = [send(mail_with()).split()[0] for _ in answers]
        assert send(w.HEAD.replace(b"\n", b"\r\n") + b"\r\nPlain\r\n").startswith("none")
        server.shutdown()
    assert results == ["converted", "unavailable", "unavailable", "unavailable", "filtered"]
    assert len(requests) == len(answers)
    headers, mail = requests[0]
    assert [headers[name] for name in ("IP", "Hostname", "Helo", "From", "Rcpt", "User-Agent")] == [
        "192.0.2.1", "out.example.net", "out.example.net", "<alice@example.net>", "<bob@example.com>", "rspamc"]
    assert sink.wait()[0].data.endswith(mail.partition(b"\r\n\r\n")[2]) and parse(mail)["Subject"] == "Outer"
