"""With a real Rspamd: incoming mail passes DKIM and is converted; outgoing is converted, then signed."""

import re
import smtplib

import dkim
import pytest
from harness import LOOPBACK, PATIENCE, free_port, open_folder, parse
from mta import Postfix
from server import Rspamd
from shipped import complaints, doctor, files, milter_beside, name_postfix, own_host, paste, set_up, snippet

pytestmark = [pytest.mark.root, pytest.mark.peer]

OURS = "unix:mailscribe/milter.sock"
RSPAMD_HOST = own_host(2)


@pytest.fixture(scope="module")
def rspamd():
    with open_folder() as folder:
        server = Rspamd(folder / "rspamd")
        config = folder / "rspamd/rspamd.conf"
        proxy = f'bind_socket = "{LOOPBACK}:{server.port}";'
        config.write_text(config.read_text().replace(proxy, proxy + proxy.replace(LOOPBACK, RSPAMD_HOST))
                          + f'worker "controller" {{ bind_socket = "{RSPAMD_HOST}:11334"; secure_ip = "127.0.0.0/8"; }}\n')
        with server:
            yield server


class Site:
    """Not yet started. In `main`, R is Rspamd and M is mailscribe."""

    def __init__(self, folder, sink, sample, rspamd, main, settings=f"[tnef]\nrspamd = http://{RSPAMD_HOST}:11334\n"):
        self.sink, self.sample, self.rspamd, self.submission = sink, sample, rspamd, free_port()
        main = re.sub(r"\bM\b", OURS, re.sub(r"\bR\b|inet:127.0.0.1:11332", f"inet:{RSPAMD_HOST}:{rspamd.port}", main))
        main += f"\nvirtual_mailbox_domains = example.com\nvirtual_transport = smtp:[{LOOPBACK}]:{sink.port}\n"
        main += f"smtpd_authorized_xclient_hosts = {LOOPBACK}\n"
        master = f"{LOOPBACK}:{self.submission} inet n - n - - smtpd -o milter_macro_daemon_name=ORIGINATING\n"
        self.postfix = Postfix(folder / "postfix", None, sink.port, main, master)
        self.milter = milter_beside(self.postfix, settings)

    def mail(self, way, domain="com"):
        mail = self.sample("--subject", f"by-{way}").replace(b"alice@example.com", f"alice@example.{domain}".encode())
        return re.sub(rb"\r?\n", b"\r\n", mail)

    def arrival(self, way):
        """Whether it is converted, and whether its signatures hold."""
        data = self.sink.wait(1, f"by-{way}".encode())[0].data
        mail = parse(data)
        if way == "outside":
            signed = "dkim=pass" in str(mail["Authentication-Results"])
        else:
            signed = len(mail.get_all("DKIM-Signature", [])) == 1 and dkim.verify(
                data, dnsfunc=lambda *_, **__: self.rspamd.txt.encode())
        return "X-Mailscribe-TNEF" in mail, signed

    def try_all_ways(self):
        with self.milter, self.postfix:
            mail = self.mail("outside", "net")
            with self.postfix.connect() as client:
                client.docmd("XCLIENT ADDR=192.0.2.1")
                client.sendmail("alice@example.net", "bob@example.com",
                                dkim.sign(mail, b"test", b"example.net", self.rspamd.key) + mail)
            with smtplib.SMTP(LOOPBACK, self.submission, "client.example.com", PATIENCE) as client:
                client.sendmail("alice@example.com", "x@example.net", self.mail("submission"))
            self.postfix.send(self.mail("mynetworks"), recipients=["x@example.net"])
            self.postfix.tool("sendmail", "-f", "alice@example.com", "x@example.net", input=self.mail("pickup"))
            return {way: self.arrival(way) for way in ("outside", "submission", "mynetworks", "pickup")}


@pytest.fixture
def site(folder, sink, sample, rspamd):
    return lambda *layout: Site(folder, sink, sample, rspamd, *layout)


def test_the_shipped_set_up(site):
    site = site(snippet("rspamd/main.cf"))
    site.postfix.tool("postconf", "-P", f"{LOOPBACK}:{site.submission}/inet/smtpd_milters=$outgoing_milters")
    site.postfix.settle()
    name_postfix(site.milter, site.postfix)
    with site.milter:
        paste(doctor(site.milter, site.postfix)[1], site.postfix)  # for bounces
        assert complaints(site.milter, site.postfix) == []
    assert set(site.try_all_ways().values()) == {(True, True)}


def test_the_shipped_configuration_breaks_no_signature_behind_the_signer(site):
    results = site("smtpd_milters = R, M\nnon_smtpd_milters = R, M").try_all_ways()
    assert set(results.values()) == {(False, True)}


@pytest.mark.parametrize("order, said", [
    ("M, R", "PROBLEM  .* meets Rspamd .* after us"),
    ("R, M", "warning  .* before us: if that signs it"),
    ("R, M, R", "PROBLEM  .* meets Rspamd .* after us"),
])
def test_doctor_mends_each_wrong_order(site, order, said):
    site = site(f"smtpd_milters = {order}\nnon_smtpd_milters = $smtpd_milters")
    name_postfix(site.milter, site.postfix)
    with site.milter:
        report = doctor(site.milter, site.postfix)[1]
        assert re.search(said, report), report
        paste(report, site.postfix)
        assert complaints(site.milter, site.postfix) == []
    assert set(site.try_all_ways().values()) == {(True, True)}


def test_setup(site):
    site = site("smtpd_milters = R\nnon_smtpd_milters = R\nmilter_default_action = accept", "")
    before = files(site.milter, site.postfix)
    assert "does not judge the files and links" in doctor(site.milter, site.postfix)[1]
    assert f"[tnef] rspamd = http://{RSPAMD_HOST}:11334" in set_up(site.milter, site.postfix, "--apply")
    assert set(site.try_all_ways().values()) == {(True, True)}
    set_up(site.milter, site.postfix, "--undo")
    assert files(site.milter, site.postfix) == before


def test_nothing_is_converted_unjudged_where_rspamd_has_no_http_port(folder, sink, sample):
    rspamd = Rspamd(folder / "rspamd")
    config = folder / "rspamd/rspamd.conf"
    proxy = f'bind_socket = "{LOOPBACK}:{rspamd.port}";'
    config.write_text(config.read_text().replace(proxy, f'{proxy} bind_socket = "{own_host(3)}:11332";'))
    with rspamd:
        postfix = Postfix(folder / "postfix", None, sink.port, f"smtpd_milters = inet:{own_host(3)}:11332")
        with milter_beside(postfix) as milter:
            assert "no winmail.dat is converted until it does" in set_up(milter, postfix, "--apply")
            assert "PROBLEM  No winmail.dat is converted" in doctor(milter, postfix)[1]
            with postfix:
                postfix.send(sample())
                assert b"X-Mailscribe-TNEF" not in sink.wait()[0].data
            assert " tnef=unavailable" in milter.log()
