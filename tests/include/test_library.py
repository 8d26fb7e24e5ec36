"""The shared library, as the dynamic linker sees it."""

import re
import shlex

import pytest
from harness import BUILD, SOURCE, is_sanitized, parse, run

LIBRARY = BUILD / "lib/.libs/libmailscribe.so.0"


def nodes():
    """The functions that the version script lists, with the version of each."""
    script = (SOURCE / "lib/mailscribe.map").read_text()
    return {name: node for node, body in re.findall(r"^(MAILSCRIBE_[\d.]+) \{(.*?)^\}", script, re.M | re.S)
            for name in re.findall(r"(mailscribe_\w+);", body)}


def test_every_function_has_the_version_that_the_script_gives_it():
    symbols = run("nm", "-D", "--defined-only", LIBRARY).stdout.decode()
    assert dict(re.findall(r" T (\w+)@@(\S+)", symbols)) == nodes()
    headers = "".join(path.read_text() for path in SOURCE.glob("lib/include/mailscribe/*.h"))
    assert set(re.findall(r"\b(mailscribe_\w+)\(", headers)) == set(nodes())


def test_a_program_that_was_linked_with_the_first_release_runs(tmp_path):
    """That library had no symbol versions, so a stand-in without them gives the same program."""
    if is_sanitized():
        pytest.skip("a sanitized library cannot be loaded by an ordinary program")
    released = [name for name, node in nodes().items() if node == "MAILSCRIBE_0.1"]
    assert len(released) == 27
    (tmp_path / "old.c").write_text("".join(f"void {name}(void) {{}}\n" for name in released))
    run("cc", "-shared", "-fPIC", f"-Wl,-soname,{LIBRARY.name}", "-o", tmp_path / "old.so", tmp_path / "old.c")
    glib = shlex.split(run("pkg-config", "--cflags", "--libs", "glib-2.0").stdout.decode())
    run("cc", f"-I{SOURCE}/lib/include", "-o", tmp_path / "program", SOURCE / "examples/convert.c", tmp_path / "old.so", *glib)

    mail = (SOURCE / "examples/winmail.eml").read_bytes()
    result = run(tmp_path / "program", input=mail, env={"LD_LIBRARY_PATH": str(LIBRARY.parent)})
    assert (parse(result.stdout)["X-Mailscribe-TNEF"] is not None, result.stderr) == (True, b"")


def test_only_the_file_tool_starts_without_the_heavy_libraries():
    """A call that bypasses lib/util/lazy.h would link one of them, and double the tool's start-up."""
    def heavy(program):
        return sorted(re.findall(r"NEEDED +lib(gmime|gsf|ical)[-.]", run("objdump", "-p", program).stdout.decode()))

    assert heavy(BUILD / "cli/mailscribe") == []
    assert heavy(LIBRARY) == heavy(BUILD / "milter/mailscribe-milter") == ["gmime", "gsf", "ical"]
