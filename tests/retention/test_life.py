"""A short run of life.py."""

import pytest
from clock import YEAR
from life import DELIBERATE, ROUTINE, Life, history


@pytest.mark.parametrize("seed", range(2))
def test_a_life_loses_nothing_and_verifies(folder, seed):
    every_step = [(name, seed) for name in ROUTINE | DELIBERATE]
    life = Life(folder)
    life.live(every_step + history(seed, 25))
    assert life.tally["records removed"] > 0 and life.tally["removals by hand"] > 0


@pytest.mark.parametrize("event", ["move", "suspend", "rotate", "kill"])
def test_a_clock_that_is_behind_destroys_nothing_whatever_happens_meanwhile(folder, event):
    class Unlucky(Life):
        def wrong_clock(self):
            self.clock.set(-10 * YEAR)
            for step in (event, "seal", event, "mail", "seal"):
                getattr(self, step)()
            self.clock.set(0)

    Unlucky(folder).live([("mail", 0), ("wrong_clock", 0), ("prune", 0), ("audit", 0)])


def test_a_state_from_before_two_moves(folder):
    steps = [("back_up", 0), ("move", 573923), ("move", 146180), ("restore", 85166), ("wait", 1), ("audit", 1)]
    Life(folder).live(steps)
