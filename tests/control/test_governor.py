"""The governor in a closed loop with the plant. tests/core/test_random_worlds.py covers the whole range."""

import copy
import random

import pytest
from pytest import approx

from ecu.config.reference import reference_config
from ecu.control.board_model import BoardModel
from ecu.control.cut import Cut
from ecu.control.envelope import Envelope
from ecu.model.faults import Fault
from ecu.model.values import ChipStatus, State
from ecu.sim.plant_spec import PlantSpec
from tests.control.loop import Loop
from tests.core.worlds import FIRST_SEED, random_plant, true_die_s

BLACK, WHITE = 0.53285, 0.30416
LIGHT_DIE = {"die_j_per_k": 0.15, "package_j_per_k": 1}
WORST_SENSOR = {"die_j_per_k": 0.1, "sensor_period_s": 1, "sensor_offset_k": -1}
FAN = {"pwm": "pwm", "tachometer": "rpm"}


def loop(tuned, config=None, seed=1, **plant):
    thermal = {"sensor_period_s": plant.get("sensor_period_s", 0.125), "measured": tuned}
    if tuned:
        thermal |= {key: value for key, value in plant.items() if key.startswith(("sink", "sensor_chip", "light"))}
        thermal["die_s"] = true_die_s(PlantSpec(**{key: plant[key] for key in plant.keys() - {"has_chip"}}))
    return Loop(config={"thermal": thermal} | (config or {}), seed=seed, **plant)


def ideal_w(cabin_c, sink_k_per_w=3):
    return ((103 - cabin_c) / (2.6 + sink_k_per_w) - 0.5) / BLACK


def watch_a_film(unit, for_s, seed=1):
    rng, end = random.Random(seed), len(unit.lights_w) + 10 * for_s
    while len(unit.lights_w) < end:
        unit.plant.show(0 if rng.random() < 0.12 else rng.betavariate(0.9, 2.6))
        unit.run(max(0.5, rng.lognormvariate(1.4, 0.9)))
    return unit


def peak_of_a_cut_c(unit):
    """How hot a cut to black would make the array now. The unit itself goes on without it."""
    cut = copy.deepcopy(unit)
    cut.plant.show(0)
    return cut.run(3).peak_c


def report(peaks_c):
    print(f"{sum(c > 105 for c in peaks_c)} of {len(peaks_c)} above the rating, hottest: {max(peaks_c):.2f} °C")


def largest_change(lights_w, within_s):
    windows = (lights_w[start : start + 10 * within_s + 1] for start in range(0, len(lights_w) - 10 * within_s, 2))
    return max(1 - min(window) / max(window) for window in windows)


def assert_calm(lights_w):
    assert largest_change(lights_w, 1) < 0.03
    assert largest_change(lights_w, 10) < 0.1


def mean(lights_w):
    return sum(lights_w) / len(lights_w)


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize(
    "plant",
    [{}, LIGHT_DIE | {"sensor_period_s": 1, "sensor_chip_k": 10, "sensor_chip_coupling": 0.4}],
    ids=["reference", "slow sensor on a warm chip"],
)
def test_a_film_gets_the_steady_light_of_a_black_picture(tuned, plant):
    unit = watch_a_film(loop(tuned, start_c=85, **plant), 600)
    settled_w = unit.lights_w[3000:]
    assert_calm(settled_w)
    assert mean(settled_w) == approx(ideal_w(85), rel=0.04 if tuned else 0.1)
    assert (unit.peak_c < 104, unit.now.faults) == (True, set())


@pytest.mark.parametrize("seed", [4, 9, 19])
def test_the_brake_leaves_a_film_alone_on_an_unmeasured_board_with_a_slow_sensor(seed):
    sensor = {"sensor_period_s": 1, "sensor_chip_k": 10, "sensor_chip_coupling": 0.4}
    assert_calm(watch_a_film(loop(False, seed=seed, start_c=85, **sensor, **LIGHT_DIE), 600, seed).lights_w[3000:])


@pytest.mark.parametrize("tuned", [False, True])
def test_a_noisy_diode_costs_a_little_light_and_no_flicker(tuned):
    unit = loop(tuned, start_c=85, sensor_noise_k=0.4, **LIGHT_DIE).run(500)
    assert_calm(unit.lights_w[2400:])
    assert 0.9 < mean(unit.lights_w[2400:]) / ideal_w(85) < 1


@pytest.mark.parametrize("tuned", [False, True])
def test_half_the_cooling_goes_in_a_film(tuned):
    unit = watch_a_film(loop(tuned, start_c=75, **LIGHT_DIE), 250)
    unit.plant.sink_k_per_w = 6
    watch_a_film(unit, 450, seed=2)
    assert_calm(unit.lights_w[2500:])
    assert unit.peak_c < 104
    assert mean(unit.lights_w[-1000:]) == approx(ideal_w(75, 6), rel=0.1)


@pytest.mark.parametrize("tuned", [False, True])
def test_a_white_page_hides_lost_cooling_and_then_goes_black(tuned):
    unit = loop(tuned, start_c=75, **WORST_SENSOR)
    unit.plant.show(1)
    unit.run(150).plant.sink_k_per_w = 6
    unit.run(450).plant.show(0)
    assert 102 < unit.run(20).peak_c <= 105


@pytest.mark.parametrize(("cabin_c", "lost_at_s"), [(62, 20), (64, 130)])
def test_a_white_page_hides_lost_cooling_on_the_poorest_heat_sink_of_an_unmeasured_board(cabin_c, lost_at_s):
    sink = {"sink_k_per_w": 6, "sink_j_per_k": 20, "light_gain": 1.1, "sensor_step_k": 0.0625, "sensor_noise_k": 0}
    unit = loop(False, start_c=cabin_c, **sink, **WORST_SENSOR)
    unit.plant.show(1)
    unit.run(lost_at_s).plant.sink_k_per_w = 12
    assert 103 < max(peak_of_a_cut_c(unit.run(10)) for _ in range(20)) <= 105


def hiding_lost_cooling(unit, for_s):
    """The picture brightens by just as much as keeps the diode where it would be with all its cooling.

    Yields each second.
    """
    plant, healthy_c, healthy_k_per_w = unit.plant, unit.plant.ceramic_c, unit.plant.sink_k_per_w
    plant.sink_k_per_w *= 2
    for tick in range(10 * for_s):
        unit.tick()
        heat_w = 0.5 + BLACK * plant.incident_w
        healthy_c += (heat_w - (healthy_c - plant.ambient_c) / healthy_k_per_w) / plant.spec.sink_j_per_k * 0.1
        swing_k = 2.5 * (BLACK - WHITE) * plant.incident_w
        plant.show(max(0, min(1, (plant.ceramic_c - healthy_c) / swing_k)) if swing_k else 1)
        if tick % 10 == 9:
            yield tick // 10 + 1


def hide_lost_cooling(unit, for_s):
    list(hiding_lost_cooling(unit, for_s))


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("cabin_c", [68, 85])
@pytest.mark.parametrize("period_s", [0.125, 1])
@pytest.mark.parametrize("step_k", [0.0625, 1])
@pytest.mark.parametrize(
    "die", [{"die_j_per_k": 0.1}, LIGHT_DIE, {"die_j_per_k": 1}], ids=["bare", "packaged", "heavy"]
)
def test_lost_cooling_that_a_brightening_picture_hides_exactly(die, step_k, period_s, cabin_c, tuned):
    sensor = {"sensor_period_s": period_s, "sensor_step_k": step_k, "sensor_offset_k": -1}
    unit = loop(tuned, start_c=cabin_c, sink_j_per_k=20, **sensor, **die).run(100)
    hide_lost_cooling(unit, 150)
    assert unit.plant.mirrors_on > 0.6
    unit.plant.show(0)
    assert 102.5 < unit.run(20).peak_c <= 105


@pytest.mark.soak
@pytest.mark.parametrize(("die_s", "most_c"), [(None, 106), (0.25, 105)])
def test_a_picture_that_is_built_against_the_dies_timer_harms_only_a_config_without_die_s(die_s, most_c):
    """The worst board that is known for it, with a cut to black tried in every other second."""
    sensor = {"sensor_offset_k": -1, "sensor_noise_k": 0.4, "sensor_step_k": 0.0625}
    board, peaks_c = {"die_j_per_k": 0.1, "sink_j_per_k": 20, "sink_k_per_w": 6, "light_gain": 1.1}, []
    for seed, cabin_c in enumerate(range(52, 68, 2)):
        unit = Loop(config={"thermal": {"die_s": die_s}}, seed=seed, start_c=cabin_c, **board, **sensor)
        unit.plant.show(1)
        unit.run(2).plant.show(0)
        peaks_c += [peak_of_a_cut_c(unit) for second in hiding_lost_cooling(unit.run(28), 240) if second % 2]
    report(peaks_c)
    assert 104 < max(peaks_c) <= most_c


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("tuned", [False, True])
def test_pictures_that_are_built_against_the_governor_stay_under_the_rating(tuned):
    """The sensor reads a full kelvin low. Every other picture starts white, so that the die seems slow."""
    rng, peaks_c = random.Random(FIRST_SEED), []
    for seed in range(500):
        cabin_c = rng.uniform(55, 88)
        plant = random_plant(rng).model_dump(exclude_unset=True) | {"sensor_offset_k": -1, "start_c": cabin_c}
        unit = loop(tuned, seed=seed, **plant)
        white_s, fade_s = seed % 2 * rng.uniform(0.5, 3), rng.uniform(0.1, 3)
        for tick in range(rng.randint(200, 1500)):
            unit.plant.show(max(0, min(1, 1 - (tick / 10 - white_s) / fade_s)) if white_s else 0)
            unit.tick()
        hide_lost_cooling(unit, rng.randint(20, 250))
        unit.plant.show(0)
        peaks_c.append(unit.run(20).peak_c)
    report(peaks_c)
    assert max(peaks_c) <= 105


@pytest.mark.parametrize("tuned", [False, True])
def test_heat_that_comes_faster_than_any_cabin_is_met_in_time(tuned):
    unit = loop(tuned, start_c=25).run(10)
    unit.plant.sink_k_per_w = 0.2
    unit.plant.ramp_ambient(115, 0)
    assert 95 < unit.run(40).peak_c <= 105


def test_a_restart_behind_a_frozen_reading_does_not_forget_a_poor_heat_sink():
    unit = loop(False, start_c=62, sink_k_per_w=6, sink_j_per_k=20, sensor_chip_k=0, sensor_offset_k=-1).run(3)
    unit.plant.fault = "diode-stuck"
    unit.run(100).ask(power=False).run(3).ask(power=True)
    assert 95 < unit.run(100).peak_c <= 105


@pytest.mark.parametrize(("cabin_c", "frozen_at_s"), [(69, 10), (78, 22), (78, 39), (70, 62)])
def test_a_reading_that_freezes_while_a_heavy_die_trails_a_poor_heat_sink(cabin_c, frozen_at_s):
    plant = {"die_j_per_k": 2, "sink_j_per_k": 20, "sink_k_per_w": 6, "light_gain": 1.1, "sensor_offset_k": -1}
    unit = loop(False, start_c=cabin_c, **plant).run(frozen_at_s)
    unit.plant.fault = "diode-stuck"
    assert 95 < unit.run(120).peak_c <= 105


def test_a_reading_that_freezes_while_the_board_catches_up_with_the_cabin():
    unit = loop(False, start_c=-29, sink_k_per_w=1.5, sink_j_per_k=20, sensor_chip_k=0, sensor_offset_k=-1)
    unit.ask(brightness_pct=0).plant.ramp_ambient(92, 121)
    unit.run(82).plant.fault = "diode-stuck"
    assert 90 < unit.run(14).ask(brightness_pct=100).run(150).peak_c <= 105


@pytest.mark.parametrize("tuned", [False, True])
def test_a_reading_that_has_fallen_during_a_gap_is_not_believed_until_it_moves(tuned):
    unit = loop(tuned, start_c=88).run(200)
    unit.ask(power=False).run(3).plant.fault = "diode-stuck"
    unit.plant.remote_c -= 15
    assert unit.ask(power=True).run(30).now.incident_w > 0
    assert unit.peak_c <= 104


def test_a_measured_model_covers_a_cut_to_black_behind_a_frozen_reading():
    unit = loop(True, start_c=80, **WORST_SENSOR)
    unit.plant.show(1)
    unit.run(400).plant.fault = "diode-stuck"
    unit.plant.show(0)
    assert unit.run(300).now.faults == {Fault.DIODE_STUCK}
    assert unit.peak_c <= 104.5


@pytest.mark.parametrize(("sink_k_per_w", "sink_j_per_k"), [(1.5, 20), (6, 20), (6, 80)])
def test_an_unmeasured_board_survives_a_warming_cabin_behind_a_frozen_reading(sink_k_per_w, sink_j_per_k):
    unit = loop(False, start_c=40, sink_k_per_w=sink_k_per_w, sink_j_per_k=sink_j_per_k, light_gain=1.1).run(30)
    unit.plant.fault = "diode-stuck"
    unit.plant.ramp_ambient(95, 55)
    assert unit.run(300).peak_c <= 104


@pytest.mark.parametrize("tuned", [False, True])
def test_a_fan_buys_the_light_that_its_cooling_is_worth(tuned):
    unit = loop(tuned, {"fan": FAN}, start_c=85).run(500)
    assert mean(unit.lights_w[-1000:]) == approx(ideal_w(85, 1.5), rel=0.06 if tuned else 0.09)
    assert unit.peak_c < 104


@pytest.mark.parametrize("tuned", [False, True])
def test_without_a_sensor_chip_the_diode_alone_follows_the_cabin(tuned):
    unit = loop(tuned, start_c=60, has_chip=False)
    unit.plant.ramp_ambient(80, 600)
    watch_a_film(unit, 900)
    assert unit.peak_c < 104.5
    assert_calm(unit.lights_w[1000:])
    assert mean(unit.lights_w[-1000:]) == approx(ideal_w(80), rel=0.15)


def test_a_dmd_that_is_measured_at_tp1_settles_on_its_target():
    unit = Loop("dlpc3479", has_chip=False, start_c=58, sensor_step_k=0.1).run(700)
    assert unit.now.state is State.DERATED
    assert_calm(unit.lights_w[2000:])
    assert (unit.plant.array_c, unit.peak_c) == (approx(68, abs=0.6), approx(68, abs=1))


def test_light_that_the_controller_dims_by_itself_may_return_at_any_time():
    unit, gated = loop(False, start_c=85, light_gain=0.3, die_j_per_k=0.1), ChipStatus(continuous_light=False)
    unit.run(300, chip=gated).plant.spec = unit.plant.spec.model_copy(update={"light_gain": 1})
    assert 98 < unit.run(20, chip=gated).peak_c <= 105


def test_the_light_returns_safely_after_a_short_gap_and_after_a_cold_start():
    unit = loop(False, start_c=80, sink_k_per_w=6, light_gain=1.1, **WORST_SENSOR).run(150)
    unit.ask(power=False).run(2).ask(power=True).run(20)
    assert (unit.now.state, unit.peak_c <= 105) == (State.DERATED, True)
    assert loop(True, start_c=-30).run(30).now.incident_w > 12


def test_the_envelope_rises_at_once_and_sinks_over_minutes():
    config = reference_config()
    envelope = Envelope(config.thermal, BoardModel(config))
    envelope.observe(3, 3, 5, 0.1, alive=True)
    assert envelope.peak_k == approx(2.15, abs=0.01)
    for _ in range(20):
        envelope.observe(3, 3, 5, 0.1, alive=True)
    for _ in range(300):
        envelope.observe(1, 1, 5, 0.1, alive=True)
    assert (envelope.recent_k, envelope.peak_k) == (approx(1.7, abs=0.1), approx(2.7, abs=0.1))


def test_a_reading_that_was_frozen_leaves_no_memory_of_a_cool_board():
    config = reference_config(thermal={"sensor_period_s": 1})
    envelope = Envelope(config.thermal, BoardModel(config))
    for _ in range(600):
        envelope.observe(-9, -9, 5, 0.1, alive=False)
    assert envelope.worst_k == approx(-4)
    envelope.observe(-3, -3, 5, 0.1, alive=True)
    assert envelope.worst_k == approx(0.5, abs=0.01)


@pytest.mark.parametrize(("over_k", "dark_in_tick"), [(0.9, None), (1, 3), (2, 1)])
def test_the_cut_waits_for_a_second_reading_only_just_over_the_target(over_k, dark_in_tick):
    cut, limits_w = Cut(full_w=10), []
    for _ in range(5):
        cut.observe(over_k, 0.125, 0.1)
        limits_w.append(cut.limit_w)
    assert (limits_w.index(0) + 1 if 0 in limits_w else None) == dark_in_tick


def test_the_light_returns_from_a_cut_on_a_ramp():
    cut = Cut(full_w=10)
    cut.observe(5, 0.125, 0.1)
    cut.observe(0, 0.125, 2)
    assert cut.limit_w == approx(3)
