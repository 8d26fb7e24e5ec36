"""Signed mail that we have converted leaves as it first came, judged by dkimpy."""

import base64
import os
import re
import shutil
import stat
import time

import dkim
import pytest
from daemon_fixtures import *  # noqa: F403
from harness import SOURCE, free_port, open_folder, run, wait_for
from mta import Postfix
from peer import Peer
from rig import crlf, is_converted, running_site
from shipped import doctor, milter_beside, snippet
from sieve import WAYS, running_sieve_site

OUTSIDE = "far@example.org"
NO_ALIASES = "[expansion]\naliases = {folder}/aliases\n"
ASK = "[expansion]\npostfix = {conf}"
# Also those that the mail lacks, so that one which we add and leave would break the signature.
SIGNED = (
    b"from to subject date message-id mime-version mime-version content-type content-type"
    b" content-transfer-encoding x-ms-tnef-correlator x-ms-tnef-correlator x-mailscribe-tnef"
).split()


class Signer:
    def __init__(self):
        self.key = run("openssl", "genrsa", "-traditional", "1024").stdout
        public = run("openssl", "rsa", "-pubout", "-outform", "DER", input=self.key).stdout
        self.record = b"v=DKIM1; k=rsa; p=" + base64.b64encode(public)

    def sign(self, mail):
        options = {"canonicalize": (b"simple", b"simple"), "include_headers": SIGNED}
        return dkim.sign(mail, b"one", b"example.net", self.key, **options) + mail

    def passes(self, mail):
        return dkim.verify(mail, dnsfunc=lambda name, timeout=0: self.record)


@pytest.fixture(scope="module")
def signer():
    return Signer()


@pytest.fixture
def signed(signer, winmail):
    return signer.sign(winmail)


@pytest.fixture(autouse=True)
def empty_aliases(folder):
    (folder / "aliases").touch()


def from_signature_on(mail):
    """Without the headers that the servers on its way have put on top."""
    return crlf(mail[mail.index(b"DKIM-Signature:") :])


def only_winmail(winmail):
    """The TNEF as the mail's sole part, under headers that are spelled and folded oddly."""
    tnef = re.search(rb"\r\n\r\n(eJ8\+[\w+/=\r\n]+)", winmail)[1]
    kept = re.findall(rb"^(?:From|To|Date|Message-ID):.*\n", winmail.partition(b"\r\n\r\n")[0], re.M)
    return (
        b'content-TYPE:application/ms-tnef;\r\n\t name="winmail.dat" \r\n'
        + b"X-MS-TNEF-Correlator:\r\n"
        + b"".join(kept)
        + b"X-MS-TNEF-Correlator:  <second@example.net>\r\nContent-Transfer-Encoding: base64\r\n\r\n"
        + tnef
    )


@pytest.fixture(scope="module", params=WAYS)
def sieve(request):
    with open_folder() as folder:
        (folder / "virtual").write_text(f"team@example.com dave@example.com, {OUTSIDE}\n")
        main = f"virtual_alias_maps = texthash:{folder}/virtual\n"
        with running_sieve_site(folder, request.param, main=main) as site:
            yield site


@pytest.mark.root
class TestSieve:
    @pytest.fixture(autouse=True)
    def no_scripts(self, sieve):
        for user in ("bob", "carol"):
            sieve.redirect(user)

    @pytest.mark.parametrize(
        "shape",
        [
            lambda mail: mail,
            only_winmail,
            lambda mail: mail + b".Gr\xfc\xdfe \r\n\r\n\r\n",
            lambda mail: mail + b"An epilogue of many chunks.\r\n" * 10000,
        ],
        ids=["multipart", "sole-part", "odd-end", "large"],
    )
    def test_a_redirect_leaves_as_it_came(self, sieve, signer, winmail, tag, shape):
        mail = signer.sign(shape(winmail))
        sieve.redirect("bob", OUTSIDE)
        sieve.postfix.send(mail, "x@example.net")
        (left,) = sieve.sink.wait(1, tag.encode())
        assert from_signature_on(left.data) == mail and signer.passes(left.data)
        assert " tnef=restored journal=- " in sieve.milter.last_line()
        assert is_converted(crlf(sieve.inbox("bob", tag.encode())))

    def test_each_of_several_redirects(self, sieve, signer, signed, tag):
        sieve.redirect("bob", OUTSIDE, "carol@example.com", "other@example.org")
        sieve.postfix.send(signed, "x@example.net")
        assert all(signer.passes(left.data) for left in sieve.sink.wait(2, tag.encode()))
        assert is_converted(crlf(sieve.inbox("carol", tag.encode())))

    def test_a_redirect_to_an_alias_for_inside_and_outside(self, sieve, signer, signed, tag):
        sieve.redirect("bob", "team@example.com")
        sieve.postfix.send(signed, "x@example.net")
        assert signer.passes(sieve.sink.wait(1, tag.encode())[0].data)
        assert from_signature_on(sieve.inbox("dave", tag.encode())) == signed

    def test_two_redirects_in_a_row(self, sieve, signer, signed, tag):
        sieve.redirect("bob", "carol@example.com")
        sieve.redirect("carol", OUTSIDE)
        sieve.postfix.send(signed, "x@example.net")
        (left,) = sieve.sink.wait(1, tag.encode())
        assert from_signature_on(left.data) == signed and signer.passes(left.data)
        assert is_converted(crlf(sieve.inbox("carol", tag.encode())))

    def test_mail_that_an_alias_forwards_is_not_converted(self, sieve, signer, signed, tag):
        sieve.postfix.send(signed, "x@example.net", ["team@example.com"])
        assert signer.passes(sieve.sink.wait(1, tag.encode())[0].data)
        assert " tnef=signed " in sieve.milter.last_line()


@pytest.mark.root
def test_sendmail_puts_it_back_too(folder, signer, signed, tag):
    with running_site("sendmail-unix") as site:
        site.restart(NO_ALIASES.format(folder=folder))
        converted = site.relay(signed, tag, "x@example.net")
        assert is_converted(converted)
        site.mta.send(converted, "x@example.net", [OUTSIDE])
        assert signer.passes(site.sink.wait(2, tag.encode())[1].data)


def passed(daemon, mail, recipient="bob@example.com", client="127.0.0.1"):
    """The mail after the daemon's changes; only the order of its headers is not an MTA's."""
    with Peer(daemon.folder / "milter.sock", client=client) as peer:
        peer.begin(b"<x@example.net>")
        assert peer.complete(mail, f"<{recipient}>".encode()) == b"c"
    head, _, body = mail.partition(b"\r\n\r\n")
    fields = re.split(rb"\r\n(?![ \t])", head)
    for command, data in peer.changes:
        if command in b"hmi":
            name, value, _ = (data if command == b"h" else data[4:]).split(b"\0")
            if command == b"m":
                fields = [field for field in fields if not field.startswith(name + b":")]
            if value or command != b"m":
                fields.append(name + b":" + crlf(value))
    return b"\r\n".join(fields) + b"\r\n\r\n" + (peer.new_body() or body)


def kept(daemon):
    return sorted(daemon.state.glob("originals/*"))


def test_originals_are_private_and_outlast_a_restart(start, signer, signed):
    daemon = start(NO_ALIASES)
    converted = passed(daemon, signed, client="192.0.2.1")
    (path,) = kept(daemon)
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path.parent, path)] == [0o700, 0o600]
    daemon.stop()
    daemon = start(NO_ALIASES + "[tnef]\nmode = off\n")
    assert signer.passes(passed(daemon, converted, OUTSIDE))
    assert path.name not in daemon.log()


@pytest.mark.parametrize(
    "settings, sign", [(NO_ALIASES, False), ("[tnef]\ndkim_signed = always\n", True)]
)
def test_nothing_is_kept_without_need(start, signed, winmail, settings, sign):
    daemon = start(settings)
    converted = passed(daemon, signed if sign else winmail)
    assert is_converted(converted) and b"original=" not in converted and not kept(daemon)


def test_signed_mail_is_left_alone_while_the_aliases_are_unknown(start, signed):
    assert passed(start(""), signed) == signed


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda mail: mail.partition(b"\r\n\r\n")[0] + b"\r\n\r\nGive it to me.\r\n", "the body"),
        (lambda mail: mail + b"A footer.\r\n", "the body"),
        (lambda mail: mail.replace(b"From:", b"From: eve@example.com,", 1), "the headers"),
        (lambda mail: mail.replace(b"DKIM-Signature:", b"X-Old:"), "the headers"),
        (lambda mail: b"Content-Type: text/plain\r\n" * 300 + mail, "the headers"),
        (lambda mail: re.sub(rb"original=\w+", b"original=" + b"0" * 32, mail), "cannot open it"),
        (lambda mail: re.sub(rb"original=\w+", b"original=" + b"./" * 11 + b"../control", mail), "cannot open it"),
    ],
    ids=["other-body", "footer", "author", "signature", "many-headers", "guess", "path"],
)
def test_only_the_same_mail_gets_the_original(start, signed, change, reason):
    daemon = start(NO_ALIASES)
    changed = change(passed(daemon, signed))
    assert passed(daemon, changed, OUTSIDE) == changed
    assert f"the signed original is not put back: {reason}" in daemon.last_line()
    assert " warning: " in daemon.last_line()


def test_an_added_header_cannot_change_how_the_original_is_read(start, signer, signed):
    daemon = start(NO_ALIASES)
    converted = b"Content-Transfer-Encoding: quoted-printable\r\n" + passed(daemon, signed)
    assert signer.passes(passed(daemon, converted, OUTSIDE))


def test_a_copy_that_a_stranger_sends_never_gets_the_original(start, signer, signed):
    daemon = start(NO_ALIASES)
    converted = passed(daemon, signed)
    replayed = passed(daemon, converted, "carol@example.com", client="192.0.2.1")
    assert "original=none" in replayed.decode() and is_converted(replayed)
    assert passed(daemon, replayed, OUTSIDE) == replayed
    assert signer.passes(passed(daemon, converted, OUTSIDE))


def test_the_machine_that_redirects_need_not_be_listed(start, signer, signed):
    daemon = start(NO_ALIASES)
    assert signer.passes(passed(daemon, passed(daemon, signed), OUTSIDE, client="192.0.2.1"))


def test_a_full_store_stops_conversion_and_drops_nothing(start, signer, signed, winmail):
    settings = f"{NO_ALIASES}[tnef]\noriginals_max_size = {len(signed) * 3 // 2}\n"
    daemon = start(settings)
    converted = passed(daemon, signed)
    for _ in range(2):
        assert passed(daemon, signed) == signed
        assert "cannot be kept: originals_max_size is reached" in daemon.last_line()
        daemon.stop()
        daemon = start(settings)
    assert is_converted(passed(daemon, winmail))
    assert signer.passes(passed(daemon, converted, OUTSIDE))


def test_mail_whose_original_cannot_be_written_is_not_converted(start, signed):
    daemon = start(NO_ALIASES)
    (daemon.state / "originals").touch()
    assert passed(daemon, signed) == signed
    assert "the signed original cannot be kept" in daemon.last_line()


def test_originals_leave_the_spool_its_room(start, folder, signed):
    daemon = start(f"{NO_ALIASES}[spool]\nmin_free = {shutil.disk_usage(folder).free * 6 // 10}\n")
    assert passed(daemon, signed) == signed
    assert "twice min_free" in daemon.last_line()


def test_originals_expire_after_a_week(start, signer, signed):
    settings = f"{NO_ALIASES}[tnef]\noriginals_max_size = {len(signed) * 3 // 2}\n"
    daemon = start(settings)
    converted = passed(daemon, signed)
    (path,) = kept(daemon)
    os.utime(path, (time.time() - 6 * 86400,) * 2)
    assert signer.passes(passed(daemon, converted, OUTSIDE))
    os.utime(path, (time.time() - 8 * 86400,) * 2)
    assert passed(daemon, converted, OUTSIDE) == converted
    daemon.reload(settings)
    wait_for(lambda: not kept(daemon), "the original to go")
    daemon.status()
    assert is_converted(passed(daemon, signed))


@pytest.mark.parametrize("offset", [0, 40, -40])
def test_a_damaged_original_is_not_sent(start, signed, offset):
    daemon = start(NO_ALIASES)
    converted = passed(daemon, signed)
    (path,) = kept(daemon)
    damaged = bytearray(path.read_bytes())
    damaged[offset] ^= 1
    path.write_bytes(damaged)
    assert passed(daemon, converted, OUTSIDE) == converted
    assert "is damaged" in daemon.last_line()


def test_a_redirect_waits_while_it_cannot_be_compared(start, folder, signed):
    daemon = start(NO_ALIASES)
    converted = passed(daemon, signed)
    daemon.reload(f"{NO_ALIASES}[spool]\nmin_free = {shutil.disk_usage(folder).total}\n")
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(converted, f"<{OUTSIDE}>".encode()) == b"451"


def test_an_original_of_version_1_is_read(start):
    daemon = start(NO_ALIASES)
    stored = (SOURCE / "tests/daemon/version-1.original").read_bytes()
    (daemon.state / "originals").mkdir()
    (daemon.state / "originals" / ("1" * 32)).write_bytes(stored)
    identity = b"DKIM-Signature: v=1; d=example.net\r\nFrom: x@example.net\r\n"
    trace = b"X-Mailscribe-TNEF: converted; attachments=0;\r\n original=" + b"1" * 32
    assert passed(daemon, identity + trace + b"\r\n\r\nAfter.\r\n", OUTSIDE) == (
        identity + b"Content-Type: text/plain\r\n\r\nBefore.\r\n"
    )


@pytest.mark.root
@pytest.mark.parametrize(
    "main, settings, said, unsaid",
    [
        ("", "", ["your domains are not known", "your aliases are not known", "set postfix ="], ["only on this node"]),
        ("", "[milter]\nlocal_domains = example.com", ["your aliases are not known"], ["your domains are not"]),
        ("", ASK, ["only on this node"], ["is not converted", ".forward", "if Sieve redirects"]),
        ("mydestination = example.com", ASK, [".forward"], []),
        ("non_smtpd_milters =", ASK, ["if Sieve redirects that way"], []),
        ("", "[tnef]\ndkim_signed = never", [], ["DKIM"]),
    ],
)
def test_doctor_says_what_becomes_of_signed_mail(folder, main, settings, said, unsaid):
    postfix = Postfix(folder / "postfix", None, free_port(), snippet("postfix/main.cf") + main)
    with milter_beside(postfix, "\n" + settings.format(conf=postfix.conf) + "\n") as milter:
        report = " ".join(doctor(milter, postfix)[1].split())
    assert all(words in report for words in said), report
    assert not any(words in report for words in unsaid), report
