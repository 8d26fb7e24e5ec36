"""The docs keep up with the code."""

import re
from collections import Counter

import pytest
from harness import BUILD, CTL, MILTER, SOURCE, run

PAGES = sorted([*SOURCE.glob("*.md"), *SOURCE.glob("docs/*.md")])


def test_every_limit_is_documented_once_with_its_value():
    page = (SOURCE / "docs/security.md").read_text()
    shifts = {"": 0, " KiB": 10, " MiB": 20, " GiB": 30}
    documented = [(name, int(number.replace(",", "")) << shifts[unit]) for name, number, unit
                  in re.findall(r"^\| `(\w+)` \| ([1-9][\d,]*)( [KMG]iB)? \|", page, re.M)]
    header = (SOURCE / "lib/util/limit.h").read_text()
    defined = [(name, int(number) << int(shift or 0)) for name, number, shift
               in re.findall(r'X\(\w+, "(\w+)", (\d+)(?:UL* << (\d+))?\)', header)]
    assert defined and sorted(documented) == sorted(defined)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_repeats_a_row(page):
    """A name with the same value is a repeat, even if it is explained in other words."""
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.M):
        starts = Counter(re.sub(r"^(\| `\w+` \| \d[^|]*).*", r"\1", row) for row in table.splitlines())
        assert [start for start, count in starts.items() if count > 1] == []


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", prose, re.M)}


def test_the_installed_manual_is_whole_and_its_links_work(tmp_path):
    run("make", "-C", BUILD, "-o", "Makefile", "install-nobase_dist_docDATA", f"docdir={tmp_path}", env={"MAKEFLAGS": ""})
    pages = sorted(tmp_path.rglob("*.md"))
    assert [page.relative_to(tmp_path) for page in pages] == [page.relative_to(SOURCE) for page in PAGES]
    links = [(page.name, page.parent / file if file else page, anchor) for page in pages
             for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())]
    assert links and [(name, target.name, anchor) for name, target, anchor in links
                      if not target.exists() or (anchor and anchor not in anchors(target))] == []


def test_the_code_and_the_manual_name_files_that_exist():
    sources = [path for top in ("lib", "milter", "cli", "tests") for path in (SOURCE / top).rglob("*")
               if path.suffix in (".c", ".h", ".py")]
    named = {name for path in [*sources, SOURCE / "NEWS"] for name in re.findall(r"docs/[\w-]+\.md", path.read_text())}
    named |= {name for page in PAGES for name in re.findall(r"`((?:lib|milter|tests)/[a-z][\w/-]*\.\w+)`", page.read_text())}
    stored = (SOURCE / "docs/compatibility.md").read_text()
    named |= {f"tests/{name}" for name in re.findall(r"`(\w+/[\w./-]+)`", stored)}
    assert len(named) > 20 and {name for name in named if not (SOURCE / name).exists()} == set()


def man_page(name):
    return (SOURCE / "man" / name).read_text().replace("\\-", "-")


@pytest.mark.parametrize("program, page", [(CTL, "mailscribe-ctl.8"), (MILTER, "mailscribe-milter.8")])
def test_the_man_page_has_every_command_and_option(tmp_path, program, page):
    (tmp_path / "conf").touch()
    helps = run(program, "--help").stdout.decode()
    commands = re.findall(r"(?m)^  ([a-z]+)  ", helps)
    helps += "".join(run(program, "-c", tmp_path / "conf", command, "--help").stdout.decode() for command in commands)
    options = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", helps)
    # erase takes the file tool's filters.
    filters = man_page("mailscribe.1").split(".SH FILTERS")[1].split(".SH ")[0]
    assert options and set(options) <= set(re.findall(r"--[\w-]+", man_page(page) + filters))
    assert set(commands) <= set(re.findall(r"\.TP\n(?:\.BR? |\\fB)(\w+)", man_page(page)))
