"""bash completes the commands, options and values of all three programs."""

import pytest
from harness import CLI, CTL, MILTER, SOURCE, run


@pytest.mark.parametrize("words, offered", [
    ([CLI, "c"], "convert"),
    ([CLI, "convert", "--k"], "--keep-tnef"),
    ([CLI, "convert", "--to", "m"], "mime msg"),
    ([CLI, "search", "--to", "m"], ""),
    ([CLI, "journal", "--format", "=", "b"], "both"),
    ([CTL, "se"], "seal setup"),
    ([CTL, "-c", "missing.conf", "erase", "--ov"], "--override-retention"),
    ([MILTER, "--c"], "--config --check"),
])
def test_completion(words, offered):
    script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _mailscribe; echo "${COMPREPLY[@]}"'
    completed = run("bash", "-c", script, SOURCE / "completion/mailscribe", *words).stdout.decode().split()
    assert sorted(completed) == sorted(offered.split())
