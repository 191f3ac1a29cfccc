"""The guard against a frozen reading. On the reference board a watt of light lifts the array by at most 1.52 K."""

import math

import pytest
from pytest import approx

from ecu.config.reference import reference_config
from ecu.control.dip import Dip
from ecu.control.liveness import Liveness
from ecu.control.plausibility import Sample
from ecu.physics.thermal import ThermalPath

BLACK, WHITE = 0.53285, 0.30416
DIE_K_PER_W = 2.5 * BLACK * 1.1
ARRAY_K_PER_W = DIE_K_PER_W + 0.1 * BLACK
ENOUGH_W = 1.5 / (2.5 * WHITE * 0.9)  # moves even a white picture's die by one and a half steps


class Watch(Liveness):
    def __init__(self, settled_w=0.0, part="dlpc431"):
        config = reference_config(part)
        super().__init__(config, ThermalPath(config.dmd, config.optics, at_ceramic=False))
        self.advance(settled_w, 1e6)

    def see(self, measured_c, incident_w, for_s=0.0, local_c=None, clamped=False, continuous=True):
        step_s = 0.125 if for_s else 0.0
        for _ in range(round(for_s / 0.125) or 1):
            self.advance(incident_w, step_s)
            self.observe(Sample(measured_c, local_c, clamped), incident_w, step_s, continuous=continuous)
        return self

    def rise_to(self, measured_c, incident_w, **more):
        return self.see(measured_c - 1, incident_w, **more).see(measured_c, incident_w, **more)


def cap_w(diode_c, incident_w):
    return incident_w + (104 - diode_c - 0.1 * (0.5 + BLACK * incident_w)) / ARRAY_K_PER_W


def test_at_first_nothing_is_known():
    watch = Watch()
    assert (watch.cap_w, watch.stuck, watch.proven, watch.light_factor, watch.step_k) == (math.inf, False, False, 1, 1)
    assert not watch.see(50, 0, 1).proven


def test_the_cap_starts_from_the_edge_that_was_crossed():
    assert Watch(6).rise_to(90, 6).cap_w == approx(cap_w(89.5, 6))
    assert Watch(6).see(91, 6).see(90, 6).cap_w == approx(cap_w(90.5, 6))
    fine = Watch(6).see(89.75, 6).see(90, 6)
    assert (fine.step_k, fine.proven, fine.cap_w) == (0.25, True, approx(cap_w(89.875, 6)))
    assert fine.see(93, 6).step_k == 0.25


def test_a_first_reading_or_one_after_a_gap_counts_no_lower_than_the_sensor_chip():
    assert Watch().see(70, 0).cap_w == approx(cap_w(70, 0))
    assert Watch().see(30, 0, local_c=90).cap_w == approx(cap_w(90, 0))
    watch = Watch(4).rise_to(100, 4, local_c=90)
    watch.interrupt()
    assert watch.see(70, 4, local_c=90).cap_w == approx(cap_w(90 + 4 * DIE_K_PER_W, 4))
    assert watch.see(71, 4, local_c=90).cap_w == approx(cap_w(70.5, 4))


def test_silence_tightens_the_cap_as_if_half_the_cooling_were_lost():
    creep_k = 8 * (0.5 + 6 * BLACK) * (1 - math.exp(-20 / 300))
    watch = Watch(6).rise_to(60, 6).see(60, 6, 20)
    assert watch.cap_w == approx(cap_w(59.5 + creep_k, 6))
    assert watch.see(61, 6).cap_w == approx(cap_w(60.5, 6))


def test_fresh_heat_counts_twice_as_the_heat_sink_has_shed_none_of_it():
    creep_k = 8 * (0.5 + 2 * 10 * BLACK) / 300
    assert Watch(0).rise_to(60, 0).see(60, 10, 1).cap_w == approx(cap_w(59.5 + creep_k, 0), abs=0.003)


@pytest.mark.parametrize(("local_c", "added_k"), [(None, 0), (20, 0), (41, 0), (44, 3)])
def test_a_warming_cabin_tightens_it_too(local_c, added_k):
    watch = Watch(6).rise_to(60, 6, local_c=40).see(60, 6, local_c=local_c)
    assert watch.cap_w == approx(cap_w(59.5 + added_k, 6))


@pytest.mark.parametrize(
    ("local_c", "ago_s", "k_per_s"), [(90, 0, 60 / 60), (90, 200, 60 / 200 / math.e), (10, 0, 0), (None, 0, 0)]
)
def test_so_does_a_cabin_that_the_heat_sink_has_yet_to_follow(local_c, ago_s, k_per_s):
    def cap_after_w(before_c):
        watch = Watch(6).see(58, 6, local_c=before_c).see(58, 6, ago_s, local_c)
        return watch.rise_to(60, 6, local_c=local_c).see(60, 6, 1, local_c).cap_w

    assert (cap_after_w(local_c) - cap_after_w(30)) * ARRAY_K_PER_W == approx(k_per_s, rel=0.02)


def test_the_least_rise_follows_the_light_as_a_die_does():
    assert Watch().see(30, 10, 2.5).least_rise_k == approx(2.5 * WHITE * 0.9 * 10 * (1 - 1 / math.e))


@pytest.mark.parametrize("moved_w", [ENOUGH_W + 0.01, -ENOUGH_W - 0.01])
def test_light_that_moves_unanswered_goes_out_and_then_the_sensor_is_stuck(moved_w):
    watch = Watch(6).rise_to(60, 6)
    assert watch.see(60, 6 + moved_w, 8).light_factor == 1
    assert watch.see(60, 6 + moved_w, 0.125).light_factor == 0
    assert not watch.see(60, 0, 8).stuck
    assert watch.see(60, 0, 0.125).stuck
    assert (watch.see(59, 0).stuck, watch.light_factor) == (False, 1)


def test_a_small_or_brief_move_needs_no_answer():
    watch = Watch(6).rise_to(60, 6).see(60, 6 + ENOUGH_W - 0.01, 20)
    assert watch.see(60, 10, 7).see(60, 6, 0.125).see(60, 10, 8).light_factor == 1


def test_a_cap_that_has_run_out_waits_for_the_heat_sink_to_answer():
    watch = Watch(1).rise_to(107, 1)
    assert (watch.cap_w, watch.light_factor) == (0, 0)
    assert not watch.see(107, 0, 120).stuck
    assert watch.see(107, 0, 0.125).stuck
    assert Watch(0).see(107, 0, 200).light_factor == 1


def test_at_tp1_only_the_heat_sink_can_answer():
    watch = Watch(0, "dlpc3479").rise_to(30, 0)
    assert Watch(0, "dlpc3479").rise_to(30, 0).see(30, 2.39, 200).light_factor == 1
    assert watch.see(30, 2.41, 120).light_factor == 1
    assert watch.see(30, 2.41, 0.125).light_factor == 0
    assert Watch(5, "dlpc3479").rise_to(61, 5).see(61, 5, 10).light_factor == 1


@pytest.mark.parametrize("excuse", [{"clamped": True}, {"continuous": False}])
def test_no_answer_is_expected_of_a_clamped_reading_or_under_gated_light(excuse):
    watch = Watch(6).rise_to(100, 6).see(100, 6, 5).see(100, 0, 9)
    assert watch.light_factor == 0
    assert (watch.see(100, 12, 60, **excuse).light_factor, watch.stuck) == (1, False)


def test_the_light_dips_only_when_the_cap_is_near_or_an_answer_long_overdue():
    assert Watch(6).rise_to(100, 6).see(100, 6, 12).light_factor == approx(0.983)
    assert Watch(6).rise_to(98, 6).see(98, 6, 12).light_factor == 1
    assert Watch(0).rise_to(100, 0).see(100, 0, 400).light_factor == 1
    assert Watch(6).rise_to(40, 6).see(40, 6, 310).light_factor == approx(0.983)
    assert Watch(6).see(39.75, 6).see(40, 6, 100).light_factor == approx(0.983)
    assert Watch(4.3).rise_to(40, 4.3).see(40, 4.3, 310).light_factor == 1  # too little light to get an answer with
    for local_c, factor in [(35, 1), (35.5, 0.983), (24.5, 0.983)]:
        assert Watch(6).rise_to(40, 6, local_c=30).see(40, 6, 10, local_c).light_factor == approx(factor)


def test_a_dip_returns_as_slowly_as_it_came():
    dip = Dip()
    dip.update(9, 0, 20, close=True, overdue=False)
    dip.update(2, 0, 5, close=True, overdue=False)
    assert dip.depth == approx(0.0017 * 15)
    dip.update(9, 0, 99, close=False, overdue=False)
    assert dip.depth == 0
    dip.update(0, 0, 9999, close=False, overdue=True)
    assert dip.depth == 1


@pytest.mark.parametrize(("held_back_k", "quiet_s", "gives_way"), [(0.7, 0, True), (0.69, 0, False), (9, 3, False)])
def test_a_dip_that_holds_back_a_rise_gives_way_for_a_minute(held_back_k, quiet_s, gives_way):
    dip = Dip()
    dip.depth = 0.5
    dip.update(quiet_s, 2 * held_back_k, 20, close=True, overdue=False)  # its mean has reached 63 % of that
    for step_s, rises in [(60, not gives_way), (0.1, True)]:
        before = dip.depth
        dip.update(9, 0, step_s, close=True, overdue=False)
        assert (dip.depth > before) is rises
