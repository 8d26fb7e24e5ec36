"""With real Postfix and Dovecot, a record names who really sent and got the mail."""

import json

import pytest
from harness import CLI, parse, run
from milter import MAILDIR_RULE
from rig import plain
from shipped import recipient_lines, recorded
from sieve import WAYS, running_sieve_site
from stack import running_stack

pytestmark = pytest.mark.root


def search(milter, *filters):
    return json.loads(run(CLI, "search", "--json", *filters, milter.maildir).stdout)


@pytest.mark.peer
@pytest.mark.parametrize("way", WAYS)
def test_a_sieve_redirect_is_its_owners(folder, way):
    with running_sieve_site(folder, way, MAILDIR_RULE + "people = bob@example.com, carol@example.com\n") as site:
        site.redirect("bob", "private@example.org")
        site.postfix.send(plain("first"))
        (forwarded,) = site.milter.wait_records(1, b"private@example.org")
        assert recipient_lines(forwarded) == ["Recipient: private@example.org, Forwarded: bob@example.com"]
        site.milter.wait_records(2)
        assert len(search(site.milter, "--person", "bob@example.com")) == 2

        # What the sender wrote stands below what Dovecot adds.
        site.redirect("bob", "other@example.org")
        site.postfix.send(b"Received: from x (x [192.0.2.1]) by gateway\r\n"
                          + plain("second", b"X-Sieve-Redirected-From: carol@example.com\r\n"))
        site.milter.wait_records(4)
        assert search(site.milter, "--person", "carol@example.com") == []


def test_a_sender_is_named_before_and_after_a_canonical_map(folder):
    main = "sender_canonical_maps = inline:{ann@example.com=desk@example.com}\n"
    with running_stack(folder, main, "people = ann@example.com\n") as stack:
        stack.send("x@example.net", sender="ann@example.com")
        stack.milter.wait_records(1)
        # The milter sees local mail only after the map.
        stack.postfix.tool("sendmail", "-f", "ann@example.com", "x@example.net", input=b"From: x@example.net\n\nText\n")
        stack.milter.wait_records(2)
        for person in ("ann@example.com", "desk@example.com"):
            assert sorted((found["sender"], *found["sender_names"]) for found in search(stack.milter, "--from", person)) == [
                ("ann@example.com", "desk@example.com"), ("desk@example.com", "ann@example.com")]


@pytest.mark.parametrize("main, recipient, expected", [
    ("append_dot_mydomain = yes\n", "sales@shop", "shop@example.net"),
    ("receive_override_options = no_address_mappings\nalways_bcc = all@example.net\n", "sales@example.com", "sales@example.com"),
    ("", "sales@[127.0.0.1]", "bare@example.net"),
    ("", "team@[127.0.0.1]", "member@example.net"),
])
def test_expansion_is_postfixs(folder, main, recipient, expected):
    main += "virtual_alias_maps = inline:{sales@shop.example.com=shop@example.net, sales=bare@example.net}\n"
    main += "alias_maps = inline:{team=member@example.net}\n"
    with running_stack(folder, main) as stack:
        assert stack.outcome(stack.send(recipient)) == ({expected}, {expected})


def test_postfixs_own_bounce_gets_no_copy(folder):
    main = "always_bcc = all@example.net\ninternal_mail_filter_classes = bounce\n"
    main += "transport_maps = inline:{gone@example.net=error:gone}\n"
    with running_stack(folder, main) as stack:
        stack.postfix.tool("sendmail", "-f", "x@example.net", "gone@example.net", input=b"Subject: lost\n\n")
        (bounce,) = stack.sink.wait(1, b"multipart/report")
        (record,) = stack.milter.wait_records(1, parse(bounce.data)["Message-ID"].encode())
        assert recorded(record) == set(bounce.recipients) == {"x@example.net"}

        stack.postfix.tool("sendmail", "-f", "<>", "x@example.net", input=b"Subject: on holiday\n\n")
        assert stack.outcome(b"on holiday") == ({"x@example.net", "all@example.net"},) * 2
