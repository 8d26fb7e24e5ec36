"""Lists load as they are exported, and no entry matches nobody in silence."""

import json

import pytest
from harness import CTL, MILTER, run
from milter import MAILDIR_RULE, Milter
from mta import Postfix
from shipped import recipient_lines

CANDIDATES = ["ann", "ann.lee", "bob", "boss", "lee", "sales"]
EXPORTS = {
    "Export-Csv": '#TYPE Selected.ADUser\n"Name","mail","Manager"\n"Lee, Ann","ann@example.com","boss@example.com"\n'
                  '"Bob ""B"" Roe","Bob@example.com",""\n',
    "proxy addresses": 'DN,proxyAddresses\n"CN=Ann,DC=example","SMTP:ann@example.com;smtp:bob@example.com;X400:c=US"\n',
    "Excel": 'sep=;\nNom;Courriel;Service\nLee;ann@example.com;"sales\nRoom #4"\nRoe;bob@example.com;\n;;\n',
    "tabs": "Name\tE-mail Address\nAnn Lee\tann@example.com\nBob\tbob@example.com\n",
    "titles": "Report of 3 May\n\nPerson,,Others\nName,Mail,Manager\nAnn,ann@example.com,boss@example.com\nBob,bob@example.com,\n",
    "one column": "Email\nann@example.com\nbob@example.com\n",
    "no header": "Ann Lee,ann@example.com,sales\nRoe,Bob,bob@example.com\n",
    "logins column": "Name,SamAccountName\nAnn Lee,ann\nBob Roe,bob\n",
    "Outlook": "Lee, Ann <ann@example.com>; van Roe, Jr., Bob (Sales) <bob@example.com>;\n",
    "logins": "ann\nEXAMPLE\\Bob\n",
}


def listed(folder, people):
    (folder / "conf").write_text(
        f"[milter]\nlocal_domains = example.com\n[journal a]\ndeliver = maildir:/m\npeople = {people}\n")
    return [name for name in CANDIDATES
            if b"a matches" in run(CTL, "-c", folder / "conf", "explain", "<>", f"{name}@example.com").stdout]


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(tmp_path, name):
    encoding = ["utf-8-sig", "utf-16", "cp1252"][len(name) % 3]
    (tmp_path / "people.csv").write_text(EXPORTS[name], encoding, newline="\r\n")
    assert listed(tmp_path, "./people.csv") == ["ann", "bob"]


def test_in_the_configuration(tmp_path):
    assert listed(tmp_path, "Lee, Ann <ann@example.com>; Roe, Bob <bob@example.com>, ann.lee") == ["ann", "ann.lee", "bob"]


@pytest.mark.parametrize("text", [
    "\u00a0“Lee, Ann”\u00a0<ann@example.com>;\u00a0“bob@example.com”\u00a0",
    "ann@example.com\u00a0bob@example.com",
    "Ann\u00a0Lee,“ann@example.com”\nBob Roe,\u00a0bob@example.com\u00a0",
    "Name,Mail\u00a0\nAnn,“ann@example.com”\nBob,Roe\u00a0bob@example.com\u00a0",
])
def test_pasted_from_word(tmp_path, text):
    (tmp_path / "people").write_text(text)
    assert listed(tmp_path, "./people") == ["ann", "bob"]


def test_a_curled_apostrophe(tmp_path):
    listed(tmp_path, "o’brien@example.com")
    assert b"a matches" in run(CTL, "-c", tmp_path / "conf", "explain", "<>", "o'brien@example.com").stdout


def test_entries_that_match_nobody_are_reported_everywhere(folder):
    (folder / "empty").write_text("# nobody yet\n")
    (folder / "people").write_text("ann@example.com\n")
    settings = MAILDIR_RULE + "people = a@example.com ; lost@example.com\n  ./empty, ./people ; a remark\n"
    with Milter(folder, settings + "label = x ; ask admin@example.com\n") as milter:
        (folder / "people").write_text("Name,Mail\nAnn Lee,\n")
        status = milter.ctl("status", "--json")
        warnings = json.loads(status.stdout)["warnings"]
        assert [warning.removeprefix(f"{folder}/").split(",")[0] for warning in warnings] == [
            'mailscribe.conf:10: people: the address after ";" is not listed',
            "empty lists nobody", "people:2: this row has no address or login", "people lists nobody"]
        milter.ctl("reload")
        for said in (run(MILTER, "-n", "-c", milter.config).stderr.decode(), milter.log(),
                     milter.ctl("status").stdout.decode(), milter.ctl("doctor", "--no-postfix").stdout.decode()):
            assert [warning for warning in warnings if warning not in said] == []


@pytest.mark.root
def test_one_customer_does_not_see_anothers_bcc(folder, sink, mailscribe):
    rules = "local_domains = example.org\n" + MAILDIR_RULE + "people = example.com\nbcc = covered\n"
    mail = b"To: open@example.org\nSubject: %s\n\nText\n"
    recipients = ["open@example.org", "secret@example.org", "ann@example.com"]
    with Milter(folder / "milter", rules) as milter, Postfix(folder / "mta", milter.socket, sink.port) as postfix:
        postfix.send(mail % b"theirs", "x@example.org", recipients)
        postfix.send(mail % b"ours", "bob@example.com", recipients)
        (theirs,), (ours,) = milter.wait_records(1, b"theirs"), milter.wait_records(1, b"Subject: ours")
    assert recipient_lines(theirs) == ["To: open@example.org", "Bcc: ann@example.com"]
    assert b"secret" not in mailscribe("inspect", "--json", input=theirs).stdout
    assert b"secret@example.org" in mailscribe("inspect", "--json", input=ours).stdout
    assert "Bcc: secret@example.org" in recipient_lines(ours)
