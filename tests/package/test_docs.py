"""The docs keep up with the code."""

import re
from collections import Counter

import pytest
from harness import SOURCE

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


def test_links_lead_somewhere():
    links = [(page.name, page.parent / file if file else page, anchor) for page in PAGES
             for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())]
    assert links and [(name, target.name, anchor) for name, target, anchor in links
                      if not target.exists() or (anchor and anchor not in anchors(target))] == []


def test_the_readme_leads_to_every_page():
    readme = (SOURCE / "README.md").read_text()
    assert [page.name for page in PAGES if page.name != "README.md" and f"{page.name})" not in readme] == []
