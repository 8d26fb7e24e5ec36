"""A folder uses its own tier and lower ones, with no cycle among folders."""

import re
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest
from harness import BUILD, SOURCE, run

TIERS = [
    "lib/include lib/util lib/charset lib/address",
    "lib/mime lib/html lib/rtf lib/mapi lib/tnef lib/cfb lib/msg lib/ole lib/calendar lib/original lib/document",
    "lib/import lib/export lib/journal lib/inspect lib/evidence lib/search lib/index lib/mailbox",
    "milter/util milter/address milter/postfix milter/config milter/policy milter/filter milter/spool"
    " milter/worker milter/transport milter/seal milter/deliver milter/retention",
    "milter/daemon milter/ctl milter/setup milter/ingest cli",
]
TIER_OF = {folder: tier for tier, folders in enumerate(TIERS) for folder in folders.split()}
SOURCES = [path for top in ("lib", "milter", "cli") for path in (SOURCE / top).rglob("*.[ch]")]


def folder_of(path):
    parts = path.relative_to(SOURCE).parts
    return "/".join(parts[:2]) if len(parts) > 2 else parts[0]


def breaches(uses):
    """What is wrong with the (user, used) pairs of files: each upward use, and a cycle."""
    found, graph = set(), defaultdict(set)
    for user, used in uses:
        upper, lower = folder_of(user), folder_of(used)
        if TIER_OF[upper] < TIER_OF[lower]:
            found.add(f"{user.relative_to(SOURCE)} uses {used.relative_to(SOURCE)}")
        elif upper != lower:
            graph[upper].add(lower)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as cycle:
        found.add(f"a cycle: {cycle.args[1]}")
    return found


def includes(source):
    places = [source.parent, SOURCE / "lib/include", SOURCE / "lib", SOURCE / "milter", SOURCE]
    for name in re.findall(r'^#\s*include\s*(?:"|<(?=mailscribe))([^">]+)', source.read_text(), re.M):
        yield next((place / name).resolve() for place in places if (place / name).exists())


def test_every_folder_has_a_tier():
    assert {folder_of(path) for path in SOURCES} <= set(TIER_OF)


def test_no_folder_has_more_than_twenty_c_files():
    sizes = Counter(folder_of(path) for path in SOURCES if path.suffix == ".c")
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


def test_includes_go_one_way():
    assert breaches([(source, header) for source in SOURCES for header in includes(source)]) == set()


def test_calls_go_one_way():
    """A lower folder's header could declare a function that a higher one defines."""
    objects = {str(BUILD / path.relative_to(SOURCE).with_suffix(".o")): path for path in SOURCES if path.suffix == ".c"}
    symbols = re.findall(r"^(.+): (\S+) (\w)", run("nm", "-AgP", *objects).stdout.decode(), re.M)
    defined = {name: objects[file] for file, name, kind in symbols if kind in "TDRB"}
    calls = [(objects[file], defined[name]) for file, name, kind in symbols if kind == "U" and name in defined]
    assert calls and breaches(calls) == set()


@pytest.mark.parametrize("pairs", [[("lib/util", "lib/mapi")], [("lib/tnef", "lib/msg"), ("lib/msg", "lib/tnef")]])
def test_a_breach_is_seen(pairs):
    assert len(breaches([(SOURCE / user / "a.c", SOURCE / used / "b.h") for user, used in pairs])) == 1
