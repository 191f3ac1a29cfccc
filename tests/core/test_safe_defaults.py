"""The simulated board with nothing set, where less care would harm it."""

import asyncio

import pytest

from ecu.chips.table import Rejected
from ecu.config.reference import reference_config
from ecu.model.errors import BadArgument
from ecu.model.faults import Fault
from ecu.model.values import Limit, State
from ecu.sim.assumptions import Assumptions
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Event, Scenario
from tests.core.worlds import play
from tests.simulated import bench
from tests.support import virtual

AMBIENT = {"ambient_input": "simulated"}
COLD_STRONG_LEDS = {"light_gain": 1.1, "led_fade_k": (190, 190, 190)}  # 1.4 times as bright at -39 °C


def outcome(config, *events, **plant):
    seen = []
    scenario = Scenario(duration_s=60, plant=PlantSpec(**plant), event=(Event(at_s=0, power=True), *events))
    return play(config, scenario, watch=lambda _, now: seen.append(now)), seen


@pytest.mark.parametrize(
    ("part", "changes", "start_c", "limit"),
    [
        ("dlpc431", {"optics": {"uv_ratio": 0.0004}}, -38.9, Limit.UV),
        ("dlpc431", {"optics": {"aperture_pct": 0.8}}, -38.9, Limit.OVERFILL),
        ("dlpc3470", {"dmd": {"max_incident_w": 0.63, "min_array_c": -40}}, -38.9, Limit.RATING),
    ],
)
def test_cold_strong_leds_pass_no_rating_and_the_board_would_notice(part, changes, start_c, limit):
    safe, seen = outcome(reference_config(part, **changes), start_c=start_c, **COLD_STRONG_LEDS)
    assert (safe.broken_rules, seen[-1].limited_by, seen[-1].state) == ({}, limit, State.DERATED)
    bold, _ = outcome(reference_config(part, leds={"cold_gain": 1}, **changes), start_c=start_c, **COLD_STRONG_LEDS)
    assert list(bold.broken_rules) == [f"lit above the DMD's {limit.label} limit"]


def test_the_board_notices_light_on_an_array_that_is_too_cold():
    assert list(outcome(reference_config(), start_c=-58)[0].broken_rules) == ["lit below the rated array temperature"]


@pytest.mark.parametrize(("start_c", "lit"), [(-55, False), (25, True)])
def test_a_silent_second_thermometer_sets_a_code_and_keeps_a_dmd_of_unknown_cold_dark(start_c, lit):
    lost, back = Event(at_s=0, fault="second-thermometer"), Event(at_s=20, fault="none")
    found, seen = outcome(reference_config(sensor=AMBIENT), lost, start_c=start_c)
    assert found.codes == {Fault.SECOND_THERMOMETER} | (set() if lit else {Fault.COLD_UNKNOWN})
    assert any(now.incident_w for now in seen) is lit
    _, seen = outcome(reference_config(sensor=AMBIENT), lost, back, start_c=-20)
    assert (seen[-1].state, seen[-1].faults) == (State.LIT, set())


@pytest.mark.parametrize(("start_c", "reported"), [(120, False), (130, True)])
def test_heat_above_the_storage_rating_is_reported_without_power(start_c, reported):
    found, seen = outcome(reference_config(sensor=AMBIENT), Event(at_s=0, power=False), start_c=start_c)
    assert (Fault.STORED_TOO_HOT in found.codes, any(now.powered for now in seen)) == (reported, False)


@pytest.mark.parametrize(("start_c", "at_s"), [(80, 20), (80, 0), (-15, 20)])
def test_a_broken_led_thermistor_that_linux_reads_as_minus_40_halves_the_light(start_c, at_s):
    config = reference_config(led_sensor={"route": "hwmon", "input": "led"}, leds={"max_c": 120})
    found, seen = outcome(config, Event(at_s=at_s, fault="led-thermistor-open"), start_c=start_c, sink_k_per_w=0.1)
    assert (found.codes, seen[-1].limit_w) == ({Fault.LED_THERMISTOR}, pytest.approx(6.05))


@pytest.mark.parametrize(("part", "after_s"), [("dlpc3439", 60), ("dlpc3479", 60), ("dlpc1438", 600)])
@virtual
async def test_dark_mirrors_rest_on_every_controller(part, after_s):
    async with bench(part) as unit:
        unit.ask(brightness_pct=0)
        await asyncio.sleep(after_s - 5)
        assert unit.plant.powered and not unit.chip.parked
        await asyncio.sleep(10)
        powered = []
        with unit.hub.watching(lambda now: powered.append(unit.plant.powered and not unit.chip.parked)):
            await asyncio.sleep(200)
        assert not any(powered)
        unit.ask(brightness_pct=50)
        await unit.lit()


@pytest.mark.parametrize("accepted", [False, True])
@virtual
async def test_firmware_that_may_store_each_led_code_stays_dark_unless_that_is_accepted(accepted, monkeypatch):
    async def will_not_say(_):
        raise Rejected("storage", 1, "unknown command")

    monkeypatch.setattr("ecu.chips.dlpc84xx.driver.Dlpc84xx.stores_each_write", will_not_say)
    async with bench("dlpc431", power=False, chipset={"accept_eeprom_writes": accepted}) as unit:
        unit.board.assume = Assumptions(stores_settings=False)
        unit.ask(power=True)
        await asyncio.sleep(10)
        assert (unit.plant.light_j > 0, Fault.EEPROM_WRITES in unit.hub.snapshot.faults) == (accepted, not accepted)


@virtual
async def test_only_a_calibrated_look_can_be_chosen():
    async with bench("dlpc431", leds={"looks": [1]}) as unit:
        assert (await unit.do("picture", look=1))["look"] == 1
        with pytest.raises(BadArgument, match=r"leds\.looks"):
            await unit.do("picture", look=2)


@virtual
async def test_a_flip_that_is_left_out_keeps_the_firmwares_value():
    async with bench("dlpc431") as unit:
        await unit.unit.loop.call(lambda controller: controller.write("orientation", 0b100))
        await unit.do("picture", flip_long_axis=True)
        assert await unit.unit.loop.call(lambda controller: controller.read("orientation")) == (0b110,)
