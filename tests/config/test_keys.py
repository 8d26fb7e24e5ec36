"""The table of keys, the default configuration and the man page agree."""

import re

import pytest
from harness import BUILD, CTL, SOURCE, run

SAMPLE = (SOURCE / "conf/mailscribe.conf").read_text()


def keys_in_code():
    """{(section, key): default or None}"""
    table = (SOURCE / "milter/config/keys.c").read_text()
    rows = re.findall(r'\{(?:GLOBAL\("(\w+)", |RULE\()"(\w+)",[^)]*\)(?:,\s*"([^"]*)")?', table)
    assert len(rows) == len(re.findall(r"\{(?:GLOBAL|RULE)\(", table)) > 40
    return {(section or "journal", key): default or None for section, key, default in rows}


def by_section(text, heading, entry):
    parts = re.split(heading, text, flags=re.M)
    return {
        (section, key): rest
        for section, body in zip(parts[1::2], parts[2::2])
        for key, rest in re.findall(entry, body, re.M)
    }


def test_sample_has_every_key_with_its_default():
    code = keys_in_code()
    sample = by_section(SAMPLE, r"^\[(\w+).*\]$", r"^#?(\w+) = (.*)$")
    assert sample.keys() == code.keys()
    defaults = {key: value for key, value in code.items() if value}
    assert {key: sample[key] for key in defaults} == defaults


def test_man_page_has_every_key_with_its_default():
    page = (SOURCE / "man/mailscribe.conf.5").read_text().split(".SH EXAMPLE")[0]
    entries = by_section(page, r"^\.SS \[(\w+).*\]$", r"^\.TP\n\.B[IR] (\w+) ((?:(?!\.TP).*\n)*)")
    stated = {key: re.search(r"^Default: (.*)\.$", text, re.M) for key, text in entries.items()}
    assert {key: found and found[1] for key, found in stated.items()} == keys_in_code()


def test_installing_keeps_an_existing_configuration(tmp_path):
    def make(target):
        command = ["make", "-C", BUILD, "-o", "Makefile", target, f"DESTDIR={tmp_path}"]
        run(*command, "sysconfdir=/etc", env={"MAKEFLAGS": ""})

    installed = tmp_path / "etc/mailscribe/mailscribe.conf"
    make("install-data-local")
    assert installed.read_text() == SAMPLE
    installed.write_text("# mine")
    make("install-data-local")
    make("uninstall-local")
    assert installed.read_text() == "# mine"


def explain(tmp_path, settings, *arguments, check=True):
    (tmp_path / "conf").write_text(settings)
    return run(CTL, "-c", tmp_path / "conf", "explain", *arguments, check=check)


def check_is_valid(tmp_path, settings):
    """With the files of /etc in `tmp_path`, which also stands for /etc/postfix."""
    (tmp_path / "conf").write_text(re.sub(r"/etc/(postfix$|\w+/)?", f"{tmp_path}/", settings, flags=re.M))
    said = run(CTL, "-c", tmp_path / "conf", "status", "--max-age=-1", check=False).stderr
    assert b"--max-age" in said, "the options are read only once the file has loaded"


def test_every_line_of_the_sample_can_be_switched_on(tmp_path):
    for name in ("outlook-users", "traders", "archive.password", "aliases", "virtual", "main.cf"):
        (tmp_path / name).write_text("a@example.com b@example.com\n")
    settings = re.sub(r"^#(?=\w)", "", SAMPLE, flags=re.M)
    check_is_valid(tmp_path, settings)


@pytest.mark.parametrize("page", ["conversion.md", "journaling.md", "archive.md", "legal-request.md", "operating.md"])
def test_examples_in_the_docs_are_valid(tmp_path, page):
    examples = re.findall(r"```ini\n(.*?)```", (SOURCE / "docs" / page).read_text(), re.S)
    assert examples
    for example in examples:
        for name in ["main.cf", *re.findall(r"/etc/(?:\w+/)?([\w.]+)", example)]:
            (tmp_path / name).write_text("a@example.com\n")
        check_is_valid(tmp_path, example)


def test_explain(tmp_path):
    (tmp_path / "aliases").write_text("sales: ann, x@example.net\n")
    settings = """
        [milter]
        local_domains = example.com
        [expansion]
        aliases = aliases
        [journal ann]
        deliver = smtp://archive.example.com
        address = j@example.com
        people = ann@example.com
        [journal inside]
        deliver = smtp://archive.example.com:25
        address = j@example.com
        scope = internal
        [journal cfo]
        deliver = maildir:/journal
        people = cfo@example.com
    """
    arguments = ["--login", "bob", "--from", "bob", "--rcpt", "sales", "é@example.com"]
    lines = explain(tmp_path, settings, *arguments).stdout.decode().splitlines()
    assert lines.pop(4) == "Recipient: é@example.com"
    broken = explain(tmp_path, settings, "<>", "\x1b@example.com").stdout
    assert b"\x1b" not in broken and b"cfo matches" in broken
    assert lines == [
        "Sender:    bob@example.com",
        "Client:    authenticated as bob",
        "Recipient: ann@example.com, Expanded: sales@example.com",
        "Recipient: x@example.net, Expanded: sales@example.com",
        "TNEF:      converted, unless the mail is DKIM-signed or the result is larger than 9900K",
        "Scope:     internal and external",
        "Rule:      ann matches",
        "Rule:      inside matches, and shares the record of an earlier rule",
        "Rule:      cfo does not match: none of its people sends or receives the mail",
        "Record:    smtp://archive.example.com:25 for j@example.com, as both",
    ]


@pytest.mark.parametrize(
    "settings, arguments, status, said",
    [
        ("", ["a@example.com"], 64, "at least one recipient"),
        ("", ["--client", "mx", "a", "b"], 64, "expected an IP address"),
        ("[tnef]\nmod = add", ["a", "b"], 78, 'conf:2: mod: unknown key; did you mean "mode"?'),
    ],
)
def test_explain_refuses(tmp_path, settings, arguments, status, said):
    result = explain(tmp_path, settings, *arguments, check=False)
    assert (result.returncode, result.stdout) == (status, b"")
    assert said in result.stderr.decode()
