"""`FIRST_SEED=N make soak ARGS="-rP -k worlds"` tries 500 new seeds, with a measured model and without."""

import logging

import pytest

from ecu.tools.simulate.run import simulate
from tests.core.worlds import FIRST_SEED, random_world

ONCE_FAILED = [
    (12, True),
    (412, True),
    (40147, True),
    (18, False),
    (140, False),
    (221, False),
    (308, False),
    (412, False),
    (4596, False),
    (10917, False),
    (20341, False),
    (207861, False),
    (223400, False),
]


def run(seed, tuned):
    """The hottest array under light, and whether there was a code. No other rule may break."""
    rows = []
    broken = simulate(*random_world(seed, tuned=tuned), rows.append)
    assert broken.keys() <= {"lit above the rated array temperature"}, seed
    return max((row.array_c for row in rows if row.incident_w), default=0), any(row.snapshot.faults for row in rows)


def test_no_light_above_the_rating_and_no_broken_rule():
    runs = {world: run(*world) for world in (*((seed, seed % 2 == 0) for seed in range(10)), *ONCE_FAILED)}
    assert {world: peak_c for world, (peak_c, _) in runs.items() if peak_c > 105} == {}
    at_the_limit, with_a_code = sum(c > 101 for c, _ in runs.values()), sum(code for _, code in runs.values())
    assert min(at_the_limit, with_a_code) > 5  # or these worlds are too tame to show anything


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("tuned", [True, False])
@pytest.mark.parametrize("first", range(FIRST_SEED, FIRST_SEED + 500, 250))
def test_five_hundred_worlds(first, tuned, caplog):
    caplog.set_level(logging.CRITICAL)
    peaks_c = {seed: run(seed, tuned)[0] for seed in range(first, first + 250)}
    over = {seed: round(peak_c, 2) for seed, peak_c in peaks_c.items() if peak_c > 105}
    print(f"hottest: {max(peaks_c.values()):.2f} °C")
    assert over == {}
