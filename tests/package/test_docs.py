"""The docs keep up with the code."""

import re

from harness import SOURCE


def test_every_limit_is_documented_with_its_value():
    page = (SOURCE / "docs/security.md").read_text()
    shifts = {"": 0, " MiB": 20, " GiB": 30}
    documented = {name: int(number.replace(",", "")) << shifts[unit] for name, number, unit
                  in re.findall(r"^\| `(\w+)` \| ([\d,]+)( [MG]iB)? \|", page, re.M) if number[0] != "0"}
    header = (SOURCE / "lib/base/limit.h").read_text()
    defined = {name: int(number) << int(shift or 0) for name, number, shift
               in re.findall(r'X\(\w+, "(\w+)", (\d+)(?:U << (\d+))?\)', header)}
    assert defined and documented == defined


def test_links_lead_somewhere():
    links = [(page, target) for page in [SOURCE / "README.md", *SOURCE.glob("docs/*.md")]
             for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and [link for link in links if not (link[0].parent / link[1]).exists()] == []
