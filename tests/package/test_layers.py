"""Folders depend one way only, in the order of the table in docs/architecture.md."""

import re

import pytest
from harness import BUILD, SOURCE, run

PUBLIC = {"lib/include", "lib/api", "lib/base"}  # all of lib/ that a program may use


def folder_of(path):
    parts = path.relative_to(SOURCE).parts
    return "/".join(parts[:2]) if len(parts) > 2 else parts[0]


@pytest.fixture(scope="module")
def layers():
    table = re.findall(r"^\| (\d+) \| `([\w/-]+)/` \|", (SOURCE / "docs/architecture.md").read_text(), re.M)
    return {folder: int(layer) for layer, folder in table}


@pytest.fixture(scope="module")
def sources():
    return [path for top in ("lib", "archive", "cli", "milter") for path in (SOURCE / top).rglob("*.[ch]")]


def breaches(layers, uses):
    """Of the (user, used) pairs of files, those that go against the layers."""
    found = set()
    for user, used in uses:
        upper, lower = folder_of(user), folder_of(used)
        is_private = lower.startswith("lib/") and lower not in PUBLIC and not upper.startswith("lib/")
        if upper != lower and (layers[upper] <= layers[lower] or is_private):
            found.add(f"{user.relative_to(SOURCE)} uses {used.relative_to(SOURCE)}")
    return found


def includes(source):
    places = [source.parent, SOURCE / "lib/include", SOURCE / "lib", SOURCE / "milter", SOURCE]
    for name in re.findall(r'^#\s*include\s*(?:"|<(?=mailscribe))([^">]+)', source.read_text(), re.M):
        yield next((place / name).resolve() for place in places if (place / name).exists())


def test_the_table_has_every_folder(layers, sources):
    assert set(layers) == {folder_of(path) for path in sources}


def test_includes_go_one_way(layers, sources):
    assert breaches(layers, [(source, header) for source in sources for header in includes(source)]) == set()


def test_calls_go_one_way(layers, sources):
    """A header of a lower layer could declare a function that a higher one defines."""
    objects = {str(BUILD / path.relative_to(SOURCE).with_suffix(".o")): path for path in sources if path.suffix == ".c"}
    symbols = re.findall(r"^(.+): (\S+) (\w)", run("nm", "-AgP", *objects).stdout.decode(), re.M)
    defined = {name: objects[file] for file, name, kind in symbols if kind in "TDRB"}
    calls = [(objects[file], defined[name]) for file, name, kind in symbols if kind == "U" and name in defined]
    assert calls and breaches(layers, calls) == set()


def test_a_breach_is_seen(layers):
    pairs = [("lib/util/a.c", "lib/mapi/b.h"), ("lib/tnef/a.c", "lib/msg/b.h"), ("cli/a.c", "lib/mime/b.h")]
    assert len(breaches(layers, [(SOURCE / user, SOURCE / used) for user, used in pairs])) == len(pairs)
