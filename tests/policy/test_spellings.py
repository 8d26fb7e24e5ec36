"""However a client spells an address, whoever gets the mail from a real MTA is in its record."""

import random
import re

import pytest
from archive import wait_empty
from harness import open_folder
from milter import MAILDIR_RULE, Milter
from mta import Postfix, Sendmail
from shipped import recorded
from sink import Sink

pytestmark = pytest.mark.root

CASES = 150
BOBS_RULE = "[journal bob]\ndeliver = maildir:{folder}/bob\npeople = bob@example.com\n"
KNOWN = ["<bob@example.com,>", "<,bob@example.com>", "<<other@example.com>:bob@example.com;>",
         "<<other@example.com><bob@example.com>>", "<bob@example.com>", "<other@example.com>"]
DISGUISES = [
    "{},", ",{}", "<{}>", "{};", "g:{};", "<{o}>:{};", "<{o}><{}>", "<{}><{o}>", "({o}){}", "{}({o})",
    '"{o}" <{}>', "{o} <{}>", "@example.org:{}", "@{o}:{}", "{}.", " {} ", '"{}"', "{}>", "<{}", "{o},{}",
    "{}\\", "\\{}", "{}()", "{}:;", "[{o}]:{};",
]
SPELLINGS = ["{u}@{d}", "{U}@{d}", '"{u}"@{d}', "{u} @ {d}", "{u}(x)@{d}", "{u}%{d}", "{d}!{u}",
             "{u}%{d}@mta.example.com", '{i}""{r}@{d}', "{i}\\{r}@{d}", "{u}@{d}@mta.example.com"]


def spelling(chance):
    user, other = chance.choice([("bob", "other"), ("bob", "other"), ("other", "bob")])
    text = chance.choice(SPELLINGS).format(u=user, U=user.upper(), i=user[0], r=user[1:], d="example.com")
    for _ in range(chance.choice([0, 1, 1, 2])):
        text = chance.choice(DISGUISES).format(text, o=f"{other}@example.com")
    return f"<{text}>" if chance.random() < 0.9 else text


class Verbatim(Sink):
    """Keeps each path as the MTA wrote it, where aiosmtpd would parse it once more."""

    def start(self):
        super().start()
        server = self._controller.factory

        def factory():
            made = server()
            made._getaddr = lambda text: re.fullmatch(r"<(.*)>(?: (.*))?", text).groups("")
            return made

        self._controller.factory = factory
        return self


@pytest.fixture(scope="module", params=[Postfix, Sendmail])
def site(request):
    with open_folder() as folder, Verbatim() as sink:
        with Milter(folder / "milter", "hostname = mta.example.com\n" + MAILDIR_RULE + BOBS_RULE) as milter:
            with request.param(folder / "mta", milter.socket, sink.port) as mta:
                yield mta, milter, sink


def submit(mta, sender, recipient, mail):
    """Whether the MTA took it. smtplib's own commands would tidy the addresses."""
    with mta.connect() as client:
        client.ehlo()
        return (client.docmd(f"MAIL FROM:{sender}")[0] == 250
                and client.docmd(f"RCPT TO:{recipient}")[0] == 250 and client.data(mail)[0] == 250)


def mailbox(address):
    return address.lower().replace('"', "").replace("\\", "")


def test_whoever_gets_the_mail_is_in_the_record(site):
    mta, milter, sink = site
    chance = random.Random(13)
    outsider = "<x@example.net>"
    spellings = KNOWN + [spelling(chance) for _ in range(CASES)]
    envelopes = [(outsider, text) for text in spellings] + [(text, outsider) for text in spellings[:60]]
    accepted = {mark: envelope for number, envelope in enumerate(envelopes)
                if submit(mta, *envelope, b"Subject: %s\r\n\r\n" % (mark := b"case-%d-end" % number))}
    milter.wait_records(len(accepted))
    submit(mta, outsider, outsider, b"Subject: the last\r\n\r\n")
    sink.wait(1, b"the last")
    wait_empty(milter)
    for_bob = b"".join(path.read_bytes() for path in milter.folder.glob("bob/new/*"))

    bobs, spared = 0, 0
    for mark, envelope in accepted.items():
        deliveries = [mail for mail in sink.deliveries if mark in mail.data and mail.sender not in ("", "<>")]
        reached = {mailbox(to) for mail in deliveries for to in mail.recipients}
        # A relay passes a route on as it is, and the record names where that leads.
        plain = {to for to in reached if re.fullmatch(r"\w+@[\w.]+", to)}
        assert plain <= set(map(mailbox, recorded(milter.records(mark)[0]))), envelope
        is_bobs = "bob@example.com" in reached | {mailbox(mail.sender) for mail in deliveries}
        assert mark in for_bob or not is_bobs, envelope
        bobs += is_bobs
        spared += mark not in for_bob
    assert bobs > 30 and spared > 0


def test_a_copied_token_in_a_broken_address_hides_nothing(site):
    mta, milter, _ = site
    mta.send(b"Subject: for its token\r\n\r\n")
    token = re.search(rb"X-Mailscribe-Token:\s*(\S+)", milter.wait_records(1, b"for its token")[0])[1]
    archive = "<journal@archive.example.com>"
    text = f"<{archive}:bob@example.com;>" if isinstance(mta, Postfix) else f"<{archive}<bob@example.com>>"
    assert submit(mta, "<>", text, b"X-Mailscribe-Token: %s\r\nSubject: smuggled\r\n\r\n" % token)
    assert recorded(milter.wait_records(1, b"smuggled")[0]) == {"bob@example.com"}


@pytest.mark.parametrize("kind, without_macros", [
    (Postfix, "milter_mail_macros = i\nmilter_rcpt_macros = i"),
    (Sendmail, "define(`confMILTER_MACROS_ENVFROM', `i')define(`confMILTER_MACROS_ENVRCPT', `i')dnl"),
])
def test_the_mtas_macro_settings_do_not_matter(folder, sink, kind, without_macros):
    text = "<bob@example.com,>" if kind is Postfix else "<<other@example.com><bob@example.com>>"
    with Milter(folder / "milter") as milter, kind(folder / "mta", milter.socket, sink.port, without_macros) as mta:
        assert submit(mta, "<>", text, b"Subject: x\r\n\r\n")
        assert recorded(milter.wait_records()[0]) == {"bob@example.com"}
