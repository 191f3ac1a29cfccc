"""The governor in a closed loop with the plant. tests/core/test_random_worlds.py covers the whole range."""

import random

import pytest
from pytest import approx

from ecu.control import comfort, liveness
from ecu.control.cut import Cut
from ecu.model.faults import Fault
from ecu.model.values import ChipStatus, State
from ecu.sim.plant_spec import PlantSpec
from tests.control.loop import Loop
from tests.core.worlds import FIRST_SEED, MODES, random_plant, true_model

BLACK, WHITE = 0.53285, 0.30416
LIGHT_DIE = {"die_j_per_k": 0.15, "package_j_per_k": 1}
WORST_SENSOR = {"die_j_per_k": 0.1, "sensor_period_s": 1, "sensor_offset_k": -1}
FAN = {"pwm": "pwm", "tachometer": "rpm"}
LEAST_LIGHT = {"untuned": 0.6, "tuned": 0.78, "reported": 0.96}  # of the ideal, once settled in a cabin at 85 °C
each_mode = pytest.mark.parametrize("mode", MODES)


def loop(mode, config=None, seed=1, has_chip=True, **plant):
    spec = PlantSpec(**plant)
    thermal = {"sensor_period_s": spec.sensor_period_s} | ({} if mode == "untuned" else true_model(spec))
    unit = Loop(config={"thermal": thermal} | (config or {}), seed=seed, has_chip=has_chip, **plant)
    unit.reports = mode == "reported"
    return unit


def ideal_w(cabin_c, sink_k_per_w=3):
    return ((103 - cabin_c) / (2.6 + sink_k_per_w) - 0.5) / BLACK


def watch_a_film(unit, for_s, seed=1):
    rng, end = random.Random(seed), len(unit.lights_w) + 10 * for_s
    while len(unit.lights_w) < end:
        unit.plant.show(0 if rng.random() < 0.12 else rng.betavariate(0.9, 2.6))
        unit.run(max(0.5, rng.lognormvariate(1.4, 0.9)))
    return unit


def largest_change(lights_w, within_s):
    windows = (lights_w[start : start + 10 * within_s + 1] for start in range(0, len(lights_w) - 10 * within_s, 2))
    return max(1 - min(window) / max(window) for window in windows)


def assert_calm(lights_w, mode="tuned"):
    assert largest_change(lights_w, 1) < 0.03
    assert largest_change(lights_w, 10) < (0.22 if mode == "untuned" else 0.1)


def mean(lights_w):
    return sum(lights_w) / len(lights_w)


@each_mode
@pytest.mark.parametrize(
    "plant",
    [{}, LIGHT_DIE | {"sensor_period_s": 1, "sensor_chip_k": 5, "sensor_chip_coupling": 0.1}],
    ids=["reference", "slow sensor"],
)
def test_a_film_gets_steady_light(mode, plant):
    unit = watch_a_film(loop(mode, start_c=85, **plant), 600)
    settled_w = unit.lights_w[3000:]
    assert_calm(settled_w, mode)
    assert LEAST_LIGHT[mode] < mean(settled_w) / ideal_w(85) < 1.01
    assert (unit.if_black_c < 103.5, unit.now.faults) == (True, set())


@each_mode
def test_a_noisy_diode_makes_no_flicker(mode):
    unit = loop(mode, start_c=85, sensor_noise_k=0.4, **LIGHT_DIE).run(500)
    assert_calm(unit.lights_w[2400:])
    assert LEAST_LIGHT[mode] < mean(unit.lights_w[2400:]) / ideal_w(85) < 1


@each_mode
def test_away_from_the_limit_the_light_is_full_from_the_start(mode):
    assert min(watch_a_film(loop(mode, start_c=25, sensor_noise_k=0), 100).lights_w[20:]) > 12


@each_mode
def test_half_the_cooling_goes_in_a_film(mode):
    unit = watch_a_film(loop(mode, start_c=75, **LIGHT_DIE), 250)
    unit.plant.sink_k_per_w = 6
    watch_a_film(unit, 450, seed=2)
    assert_calm(unit.lights_w[2500:], mode)
    assert unit.if_black_c < 104
    assert LEAST_LIGHT[mode] < mean(unit.lights_w[-1000:]) / ideal_w(75, 6) < 1.1


@each_mode
@pytest.mark.parametrize(("sink_k_per_w", "cabin_c"), [(3, 75), (6, 62)])
def test_a_white_page_hides_lost_cooling(mode, sink_k_per_w, cabin_c):
    unit = loop(mode, start_c=cabin_c, sink_k_per_w=sink_k_per_w, sink_j_per_k=20, light_gain=1.1, **WORST_SENSOR)
    unit.plant.show(1)
    unit.run(100).plant.sink_k_per_w *= 2
    assert 100 < unit.run(300).if_black_c <= 105


def hide_lost_cooling(unit, for_s):
    """The picture brightens by just as much as keeps the diode where it would be with all its cooling."""
    plant, healthy_c, healthy_k_per_w = unit.plant, unit.plant.ceramic_c, unit.plant.sink_k_per_w
    plant.sink_k_per_w *= 2
    for _ in range(10 * for_s):
        unit.tick()
        heat_w = 0.5 + BLACK * plant.incident_w
        healthy_c += (heat_w - (healthy_c - plant.ambient_c) / healthy_k_per_w) / plant.spec.sink_j_per_k * 0.1
        swing_k = 2.5 * (BLACK - WHITE) * plant.incident_w
        plant.show(max(0, min(1, (plant.ceramic_c - healthy_c) / swing_k)) if swing_k else 1)
    plant.sink_k_per_w = healthy_k_per_w


def one_fault_after_another(seed, mode):
    """A hot cabin, a sensor that reads 1 K low, and the faults and pictures that hide the most, without a pause."""
    rng = random.Random(seed)
    plant = random_plant(rng).model_dump(exclude_unset=True) | {"sensor_offset_k": -1, "start_c": rng.uniform(55, 88)}
    unit = loop(mode, seed=seed, **plant).run(rng.uniform(1, 30))
    for _ in range(4):
        fault, for_s = rng.choice(["hidden", "cooling", "diode-stuck", "level-wrong", "none"]), rng.randint(5, 120)
        if fault == "hidden":
            hide_lost_cooling(unit, for_s)
            continue
        unit.plant.fault = "none" if fault == "cooling" else fault
        unit.plant.sink_k_per_w *= 2 if fault == "cooling" else 1
        for _ in range(2):
            unit.plant.show(rng.choice([0, 1, 1, rng.random()]))
            unit.run(for_s / 2)
        unit.plant.fault, unit.plant.sink_k_per_w = "none", plant["sink_k_per_w"]
    return unit.if_black_c


@each_mode
@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(FIRST_SEED, FIRST_SEED + 500), marks=pytest.mark.soak)], ids=["few", "many"]
)
@pytest.mark.timeout(1800)
def test_no_value_of_the_comfort_constants_can_make_it_unsafe(seeds, mode, monkeypatch):
    """Each is as it is, or anything from a millionth to a million times that."""
    constants = {
        (module, name): value
        for module in (comfort, liveness)
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, float)
    }
    assert len(constants) > 10
    peaks_c = {}
    for seed in seeds:
        rng = random.Random(seed)
        for (module, name), value in constants.items():
            monkeypatch.setattr(module, name, value * rng.choice([1, 10 ** rng.uniform(-6, 6)]))
        if seed % 2:  # and without any comfort
            monkeypatch.setattr(comfort, "_SETTLING_S", 1e9)
        peaks_c[seed] = one_fault_after_another(seed, mode)
    print(f"hottest: {max(peaks_c.values()):.2f} °C")
    assert {seed: peak_c for seed, peak_c in peaks_c.items() if peak_c > 105} == {}
    assert max(peaks_c.values()) > 101


@each_mode
def test_heat_that_comes_faster_than_any_cabin_is_met_in_time(mode):
    unit = loop(mode, start_c=25).run(10)
    unit.plant.sink_k_per_w = 0.2
    unit.plant.ramp_ambient(115, 0)
    assert 90 < unit.run(40).peak_c <= 105


@pytest.mark.parametrize(("cabin_c", "frozen_at_s"), [(69, 10), (78, 22), (78, 39), (70, 62)])
def test_a_reading_that_freezes_while_a_heavy_die_trails_a_poor_heat_sink(cabin_c, frozen_at_s):
    plant = {"die_j_per_k": 2, "sink_j_per_k": 20, "sink_k_per_w": 6, "light_gain": 1.1, "sensor_offset_k": -1}
    unit = loop("untuned", start_c=cabin_c, sensor_chip_k=0, **plant).run(frozen_at_s)
    unit.plant.fault = "diode-stuck"
    assert 95 < unit.run(120).if_black_c <= 105


def test_a_reading_that_freezes_while_the_board_catches_up_with_the_cabin():
    unit = loop("untuned", start_c=-29, sink_k_per_w=1.5, sink_j_per_k=20, sensor_chip_k=0, sensor_offset_k=-1)
    unit.ask(brightness_pct=0).plant.ramp_ambient(92, 121)
    unit.run(82).plant.fault = "diode-stuck"
    assert 90 < unit.run(14).ask(brightness_pct=100).run(150).if_black_c <= 105


@each_mode
def test_a_reading_that_has_fallen_during_a_gap_is_not_believed_until_it_moves(mode):
    unit = loop(mode, start_c=88).run(200)
    unit.ask(power=False).run(3).plant.fault = "diode-stuck"
    unit.plant.remote_c -= 15
    assert unit.ask(power=True).run(30).now.incident_w > 0
    assert unit.if_black_c <= 104


@each_mode
def test_a_cut_to_black_behind_a_frozen_reading(mode):
    unit = loop(mode, start_c=80, **WORST_SENSOR)
    unit.plant.show(1)
    unit.run(400).plant.fault = "diode-stuck"
    unit.plant.show(0)
    assert unit.run(300).now.faults == {Fault.DIODE_STUCK}
    assert unit.if_black_c <= 104.5


@pytest.mark.parametrize(("sink_k_per_w", "sink_j_per_k"), [(1.5, 20), (6, 20), (6, 80)])
def test_an_unmeasured_board_survives_a_warming_cabin_behind_a_frozen_reading(sink_k_per_w, sink_j_per_k):
    unit = loop("untuned", start_c=40, sink_k_per_w=sink_k_per_w, sink_j_per_k=sink_j_per_k, light_gain=1.1).run(30)
    unit.plant.fault = "diode-stuck"
    unit.plant.ramp_ambient(95, 55)
    assert unit.run(300).if_black_c <= 104


@pytest.mark.parametrize("mirrors_on", [0.1, 0.5, 1])
def test_a_head_unit_that_says_black_and_shows_more(mirrors_on):
    unit = loop("reported", start_c=80, **WORST_SENSOR).run(100)
    unit.plant.fault = "level-wrong"
    unit.plant.show(mirrors_on)
    assert 103 < unit.run(400).if_black_c <= 104.5


def test_a_level_counts_only_with_a_measured_model():
    told, untold = loop("untuned", start_c=85), loop("untuned", start_c=85)
    told.reports = True
    assert told.run(100).lights_w == untold.run(100).lights_w


def test_reports_that_begin_and_end_in_a_film_make_no_visible_step():
    unit = watch_a_film(loop("tuned", start_c=85), 300)
    unit.reports = True
    watch_a_film(unit, 400, seed=2).reports = False
    reported_w = mean(unit.lights_w[-500:])
    assert_calm(watch_a_film(unit, 200, seed=3).lights_w[2000:])
    assert mean(unit.lights_w[-500:]) < 0.95 * reported_w


def test_a_measured_model_also_covers_a_live_sensor_that_reads_far_too_low():
    unit = loop("tuned", start_c=85, sensor_noise_k=0.4)
    while unit.plant.time_s < 400:
        true = unit.temperatures()
        unit.tick(temperatures=true._replace(dmd_c=true.dmd_c - min(8, unit.plant.time_s / 10)))
    assert 101 < unit.if_black_c <= 104


@each_mode
def test_a_fan_buys_the_light_that_its_cooling_is_worth(mode):
    with_fan, without = (loop(mode, fan, start_c=85, sensor_noise_k=0.3).run(500) for fan in ({"fan": FAN}, {}))
    assert mean(with_fan.lights_w[-1000:]) > 1.2 * mean(without.lights_w[-1000:])
    assert mean(with_fan.lights_w[-1000:]) > (LEAST_LIGHT[mode] - 0.05) * ideal_w(85, 1.5)
    assert with_fan.if_black_c < 104


@each_mode
def test_without_a_sensor_chip_the_diode_alone_follows_the_cabin(mode):
    unit = loop(mode, start_c=60, has_chip=False, sensor_step_k=0.0625)
    unit.plant.ramp_ambient(80, 600)
    watch_a_film(unit, 900)
    assert unit.if_black_c < 104
    assert_calm(unit.lights_w[1000:], mode)
    assert 0.7 < mean(unit.lights_w[-1000:]) / ideal_w(80) < 0.95


@pytest.mark.parametrize("mode", ["untuned", "tuned"])
@pytest.mark.parametrize(("sink_k_per_w", "sink_j_per_k"), [(1.5, 20), (6, 20), (6, 80)])
def test_without_a_sensor_chip_a_frozen_reading_is_covered(mode, sink_k_per_w, sink_j_per_k):
    sink = {"sink_k_per_w": sink_k_per_w, "sink_j_per_k": sink_j_per_k, "light_gain": 1.1}
    unit = loop(mode, start_c=75, has_chip=False, sensor_step_k=0.0625, sensor_offset_k=-1, **sink)
    unit.plant.show(1)
    unit.run(20).plant.fault = "diode-stuck"
    unit.plant.show(0)
    assert Fault.DIODE_STUCK in unit.run(200).now.faults
    assert 95 < unit.if_black_c <= 105


def test_a_dmd_that_is_measured_at_tp1_settles_near_its_target():
    unit = Loop("dlpc3479", has_chip=False, start_c=58, sensor_step_k=0.1).run(700)
    assert unit.now.state is State.DERATED
    assert_calm(unit.lights_w[2000:])
    assert 67 < unit.plant.array_c <= unit.peak_c < 68.5


def test_a_steady_reading_at_tp1_does_not_keep_the_light_from_coming():
    unit = Loop("dlpc3479", has_chip=False, sensor_noise_k=0, sink_j_per_k=5).ask(brightness_pct=0).run(1500)
    assert unit.ask(brightness_pct=100).run(2).now.incident_w > 4.9


def test_light_that_the_controller_dims_by_itself_may_return_at_any_time():
    unit, gated = loop("untuned", start_c=85, light_gain=0.3, die_j_per_k=0.1), ChipStatus(continuous_light=False)
    unit.run(300, chip=gated).plant.spec = unit.plant.spec.model_copy(update={"light_gain": 1})
    assert 95 < unit.run(20, chip=gated).if_black_c <= 105


def test_the_light_returns_safely_after_a_short_gap_and_after_a_cold_start():
    unit = loop("untuned", start_c=80, sink_k_per_w=6, light_gain=1.1, **WORST_SENSOR).run(150)
    unit.ask(power=False).run(2).ask(power=True).run(20)
    assert (unit.now.state, unit.if_black_c <= 105) == (State.DERATED, True)
    assert loop("tuned", start_c=-30).run(30).now.incident_w > 12


def test_what_a_hot_drive_has_stored_costs_only_seconds_of_light_on_a_cool_morning():
    assert Loop(start_c=20, resume_c=98.0, **LIGHT_DIE).run(5).now.incident_w > 12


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
