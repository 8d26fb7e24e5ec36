"""Lists and forwards: what we record is what real Postfix delivers."""

import re

import pytest
from harness import open_folder, wait_for
from milter import MAILDIR_RULE, Milter
from mta import Postfix
from shipped import envelope_lines, recipient_lines
from sink import Sink

pytestmark = pytest.mark.root

ALIASES = """\
# MS-XJRNL, section 3
dl-to: dl-to-member1, dl-to-member2
user: fwd
dl-bcc: :include:{folder}/dl-bcc
user2: fwd2

Team: ann, "Doe, Bob" <bob>,
# a comment inside an entry
\tout@example.net (outside)
all: team carl
all: never
copy: \\copy, out@example.net
self: self, ann
tagged+vip: boss
tagged: ann
"two words": bob
included: :include:{folder}/members
owned: rewritten, ann
owner-owned: ann
unowned: rewritten, ann
to-virtual: sales@example.org
"""

VIRTUAL = """\
sales@example.org ann@example.com, team,
    help@example.org
help@example.org  help@example.org out@example.net
kim+a@example.org exact@example.net
kim@example.org   kim@example.net
@example.org      rest@example.net
@old.example      @example.com
rewritten         elsewhere@example.net
rewritten2@example.com elsewhere2@example.net
"""

ADDRESSES = [
    *(f"{name}@example.com" for name in "ann TEAM all all+x copy self self+x".split()),
    *(f"{name}@example.com" for name in 'tagged+vip,tagged+x,"two words",included'.split(",")),
    *(f"{name}@example.com" for name in "owned unowned to-virtual rewritten+x".split()),
    *(f"{name}@example.org" for name in "sales Sales+x help kim+a kim+b other+x team".split()),
    *("team@old.example", "ann+x@old.example", "team@example.net", "rewritten@example.net"),
    *("team%example.com@example.com", "example.com!team@example.com", "example.org!sales"),
    *('"team@example.com"@example.com', "sales%example.org", "rewritten%example.com@example.com"),
]


@pytest.fixture(scope="module")
def site():
    with open_folder() as folder, Sink() as sink:
        (folder / "aliases").write_text(ALIASES.format(folder=folder))
        (folder / "virtual").write_text(VIRTUAL)
        (folder / "dl-bcc").write_text("dl-bcc-member\n")
        (folder / "members").write_text("# members\nann, rewritten2\nteam\n")
        tables = f"[expansion]\naliases = {folder}/aliases\nvirtual = {folder}/virtual\n"
        milter = Milter(folder / "milter", tables + MAILDIR_RULE)
        # Local mailboxes go to the sink too, once the aliases have been applied.
        main = f"""
myorigin = example.com
mydestination = example.com
recipient_delimiter = +
local_recipient_maps =
alias_maps = hash:{folder}/aliases
virtual_alias_maps = hash:{folder}/virtual
mailbox_transport = smtp:[127.0.0.1]:{sink.port}
"""
        postfix = Postfix(folder / "postfix", milter.socket, sink.port, main)
        postfix.tool("postalias", folder / "aliases")
        postfix.tool("postmap", folder / "virtual")
        with milter, postfix:
            yield postfix, milter, sink


def test_records_name_those_to_whom_postfix_delivers(site):
    postfix, milter, sink = site
    marks = {address: f"case-{number}-end".encode() for number, address in enumerate(ADDRESSES)}
    with postfix.connect() as client:
        for address, mark in marks.items():
            client.sendmail("alice@example.com", [address], b"Subject: %s\r\n\r\n" % mark)
    for mark in marks.values():
        sink.wait(1, mark)
    wait_for(lambda: postfix.log().count(": removed") >= len(marks) and postfix.is_idle(), "Postfix")

    delivered, recorded = {}, {}
    for address, mark in marks.items():
        delivered[address] = {to.lower() for mail in sink.wait(1, mark) for to in mail.recipients}
        lines = recipient_lines(milter.wait_records(1, mark)[0])
        recorded[address] = {re.split(": |, ", line)[1].lower() for line in lines}
    assert recorded == delivered
    assert len(delivered["sales@example.org"]) == 4


def test_example_of_the_specification(site):
    """Its last line, an unknown kind of recipient, cannot stand beside Bcc: the sender decides."""
    postfix, milter, _ = site
    mail = (
        b"From: sender@example.com\nTo: dl-to@example.com\nCc: user@example.com\n"
        b"Subject: Sample Message\nMessage-ID: <12345@example.com>\n\nText\n"
    )
    given = [f"{name}@example.com" for name in ("dl-to", "user", "dl-bcc", "user2")]
    postfix.send(mail, "sender@example.com", given)
    assert envelope_lines(milter.wait_records(1, b"<12345@")[0])[:8] == [
        "Sender: sender@example.com",
        "Subject: Sample Message",
        "Message-Id: <12345@example.com>",
        "To: dl-to-member1@example.com, Expanded: dl-to@example.com",
        "To: dl-to-member2@example.com, Expanded: dl-to@example.com",
        "Cc: fwd@example.com, Forwarded: user@example.com",
        "Bcc: dl-bcc-member@example.com, Expanded: dl-bcc@example.com",
        "Bcc: fwd2@example.com, Forwarded: user2@example.com",
    ]
    postfix.send(mail.replace(b"12345", b"12346"), "sender@example.net", ["user-unk@example.com"])
    record = milter.wait_records(1, b"<12346@")[0]
    assert recipient_lines(record) == ["Recipient: user-unk@example.com"]
