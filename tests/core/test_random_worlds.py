"""`FIRST_SEED=N make soak ARGS="-rP -k five_hundred"` tries 500 new seeds in each mode."""

import pytest

from tests.core.worlds import FIRST_SEED, MODES, play, random_world


def outcomes(seeds, mode):
    """Every tenth measured board is measured by `tune` itself."""
    found = {seed: play(*random_world(seed, mode, real_tune=seed % 10 == 0)) for seed in seeds}
    assert {seed: each for seed, each in found.items() if each.if_black_c > 105 or each.broken_rules} == {}
    return found.values()


@pytest.mark.parametrize("mode", MODES)
def test_no_cut_to_black_could_pass_the_rating_and_no_rule_breaks(mode):
    found = outcomes(range(10, 20), mode)
    at_the_limit, with_a_code = sum(each.if_black_c > 98 for each in found), sum(bool(each.codes) for each in found)
    assert min(at_the_limit, with_a_code) > 3  # or these worlds are too tame to show anything


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("first", range(FIRST_SEED, FIRST_SEED + 500, 250))
def test_five_hundred_worlds(first, mode):
    print(f"hottest: {max(each.if_black_c for each in outcomes(range(first, first + 250), mode)):.2f} °C")
