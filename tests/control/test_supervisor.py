import pytest
from pytest import approx

from ecu.control.plausibility import TESTS
from ecu.control.reading import Decision
from ecu.model.faults import Fault
from ecu.model.values import (
    BootStage,
    ChipStatus,
    Holdoff,
    Identity,
    Limit,
    Request,
    Snapshot,
    State,
    Temperatures,
    Vehicle,
)
from tests.control.loop import Loop

FAN = {"fan": {"pwm": "pwm", "tachometer": "rpm"}}
OWN_SENSOR = {"sensor": {"route": "tmp411"}}
NOT_READY = {"host_ready": False, "temperatures": None, "chip": None}


def until(loop, condition, **instead):
    """How many seconds it takes."""
    return next(tick for tick in range(1, 3000) if condition(loop.tick(**instead))) / 10


def test_from_off_to_lit_and_back():
    loop = Loop()
    assert loop.tick() == Snapshot(request=Request(power=True), requested_w=12.1)
    assert loop.decision == Decision()
    assert loop.states(6) == "off booting booting booting booting booting"
    assert (loop.decision, loop.now.boot_stage) == (Decision(True, True), BootStage.TEMPERATURE_VALID)
    assert loop.states(2) == "ready lit"
    assert loop.now.incident_w == approx(0.13, abs=0.03)
    assert loop.ask(power=False).states(2) == "shutting_down off"
    assert (loop.now.requested_w, loop.now.limited_by, loop.now.limit_w) == (0, Limit.OFF, 0)
    assert loop.ask(power=True).states(1) == "booting"
    assert loop.tick(boot_stage=BootStage.CONFIGURED).boot_stage is BootStage.CONFIGURED


def test_the_snapshot_of_a_steady_picture():
    loop = Loop(config=FAN).ask(brightness_pct=50).run(5)
    loop.tick(temperatures=Temperatures(33, 30), fan_rpm=900, seen={Fault.DMD_LINK})
    reading, identity = loop.reading()._replace(fan_rpm=900), Identity(1, 2, "3", "4")
    snapshot = loop.supervisor.snapshot(reading, loop.request, loop.decision, identity)
    assert Fault.NO_BOOT in snapshot.tested and snapshot.tested.isdisjoint({Fault.DMD_LINK, Fault.I2C_ERROR})
    assert snapshot._replace(tested=frozenset()) == Snapshot(
        uptime_s=5,
        state=State.LIT,
        request=loop.request,
        array_temp_c=approx(33.372, abs=0.002),
        diode_temp_c=33,
        sensor_temp_c=30,
        resume_c=approx(30 + 6 * (103 - 30) / (6 + 2.6)),  # the worst board, settled at the limit
        requested_w=6.05,
        limit_w=approx(13.05, abs=0.01),
        limited_by=Limit.LED,
        incident_w=approx(6.05, abs=0.02),
        led_codes=loop.decision.led_codes,
        powered=True,
        parked=False,
        fan_pct=25,
        fan_rpm=900,
        boot_stage=BootStage.TEMPERATURE_VALID,
        identity=identity,
        chip=ChipStatus(),
        passed=TESTS
        | {Fault.ARRAY_HOT, Fault.ARRAY_COLD, Fault.DIODE_STUCK, Fault.TEMPERATURE_STALE}
        | {Fault.NO_BOOT, Fault.CONTROLLER_RESET, Fault.FAN_STALLED},
        suspected=((Fault.DMD_LINK, 0.5),),
    )


@pytest.mark.parametrize("request_", [{"brightness_pct": 0}, {"dark": True}, {"park": True}])
def test_dark_with_the_power_on(request_):
    loop = Loop().run(3).ask(**request_).run(0.1)
    assert loop.decision == Decision(powered=True, poll=True, parked="park" in request_)
    assert (loop.now.state, loop.now.parked, loop.now.limited_by) == (State.READY, "park" in request_, Limit.LED)
    loop.request = Request(power=True, brightness_pct=1)
    assert loop.tick().incident_w > 0


def test_a_stalled_loop_does_not_make_the_fade_jump():
    loop = Loop().run(0.9)
    decision = loop.supervisor.step(loop.reading(), loop.request, 1.5)
    assert loop.supervisor.light.source.incident_w(decision.led_codes) == approx(0.36, abs=0.03)


def test_an_update_is_dark_unpolled_and_may_restart_the_controller():
    loop = Loop().run(30).ask(update=True)
    assert (loop.states(1), loop.decision) == ("updating", Decision(powered=True))
    assert loop.run(4, **NOT_READY).now.faults == frozenset()
    assert until(loop, lambda now: now.faults == {Fault.NO_BOOT}, **NOT_READY) == approx(1, abs=0.11)


def test_an_update_boots_through_a_back_off_and_ends_in_a_power_cycle():
    loop = Loop().run(3).run(0.2, certain={Fault.NO_FIRMWARE}).ask(update=True)
    assert (loop.states(1), loop.decision) == ("booting", Decision(powered=True))
    assert loop.run(1).ask(update=False).states(1) == "shutting_down"


def test_an_update_stops_for_a_measured_temperature_only():
    for config, state in ((OWN_SENSOR, State.PARKED), (None, State.UPDATING)):
        loop = Loop(config=config, start_c=110).run(1 if config else 14).ask(update=True)
        until(loop, lambda now: now.powered or config, temperatures=None)  # noqa: B023
        assert loop.run(2, **({} if config else {"temperatures": None})).now.state is state
    loop = Loop(config=OWN_SENSOR, start_c=99).run(3).ask(update=True).run(1)
    assert loop.run(0.1, temperatures=Temperatures(107)).decision == Decision()


def test_a_boot_is_left_to_finish_or_to_time_out():
    loop = Loop().run(0.3).ask(power=False)
    assert loop.states(4) == "booting booting booting shutting_down"
    loop = Loop().run(0.3)
    assert until(loop, lambda now: not now.powered, boot_stage=BootStage.POWERED, **NOT_READY) == approx(5, abs=0.11)
    assert (loop.tick().state, loop.now.faults, loop.now.limited_by) == (State.FAULT, {Fault.NO_BOOT}, Limit.FAULT)


def test_proj_on_stays_high_for_200_ms_and_low_for_50_before_off():
    loop = Loop().run(0.3).ask(power=False)
    assert loop.states(2, host_ready=True) == "booting shutting_down"
    assert (loop.states(1, steady_s=0.049), loop.states(1, steady_s=0.05)) == ("shutting_down", "off")
    loop.ask(power=True)
    assert (loop.states(1, steady_s=0.199), loop.states(1, steady_s=0.2)) == ("off", "booting")


def test_a_controller_that_restarts_finishes_its_boot_and_is_then_power_cycled():
    loop = Loop().run(30)
    assert loop.states(3, **NOT_READY) == "booting booting booting"
    assert loop.now.faults == {Fault.CONTROLLER_RESET}
    assert (loop.now.limit_w, loop.states(2)) == (0, "shutting_down fault")
    assert Loop().run(3).tick(certain={Fault.SEQUENCER}).limit_w == 0
    assert until(loop, lambda now: now.powered) == approx(1, abs=0.11)


def test_power_that_the_rig_dropped_by_itself_is_followed():
    loop = Loop().run(3)
    assert loop.states(1, powered=False, steady_s=0, certain={Fault.I2C_ERROR}, **NOT_READY) == "shutting_down"


def test_power_that_drops_while_a_decision_is_carried_out_shows_in_that_ticks_snapshot():
    loop = Loop().run(3)
    after = loop.reading()._replace(powered=False, led_codes=None)
    now = loop.supervisor.snapshot(after, loop.request, loop.decision, None)
    assert (now.state, now.limit_w) == (State.SHUTTING_DOWN, 0)


def test_no_light_starts_without_a_status_or_under_a_suspicion():
    assert Loop().run(3, chip=None).now.state is State.BOOTING
    assert Loop(config=OWN_SENSOR).run(3, chip=None).now.boot_stage is BootStage.CONFIGURED
    assert Loop().run(1, temperatures=None).now.boot_stage is BootStage.CONFIGURED
    for fault, state in ((Fault.I2C_ERROR, State.BOOTING), (Fault.FAN_STALLED, State.LIT)):
        assert Loop().run(0.4).run(0.1, seen={fault}).run(3).now.state is state


def test_the_boot_stage_stays_once_a_temperature_was_valid():
    assert Loop().run(3).run(1, temperatures=None).now.boot_stage is BootStage.TEMPERATURE_VALID


def test_a_sensor_of_our_own_must_read_twice_in_each_power_cycle():
    loop = Loop(config=OWN_SENSOR).run(0.3)
    assert loop.states(2, host_ready=True, chip=ChipStatus()) == "booting ready"


def test_a_latched_fault_neither_heals_nor_retries_until_cleared():
    loop = Loop().run(3).run(0.1, certain={Fault.PMIC_DMD_RAIL}).run(60, tested={Fault.PMIC_DMD_RAIL})
    assert (loop.now.state, loop.now.faults) == (State.FAULT, {Fault.PMIC_DMD_RAIL})
    loop.supervisor.clear_latch()
    assert (loop.tick().state, loop.now.faults) == (State.BOOTING, frozenset())


def test_milder_faults_dim_or_darken():
    assert Loop().run(3, seen={Fault.PMIC_WARM}).now.incident_w == approx(6.05, abs=0.03)
    assert Loop().run(3, seen={Fault.VIDEO_LOST}).now.state is State.READY


@pytest.mark.parametrize(("start_c", "kept"), [(25, 1), (90, 0.5)])
def test_without_a_reading_light_never_rises_and_soon_goes_out(start_c, kept):
    loop = Loop(start_c=start_c).run(20).ask(brightness_pct=100 if kept < 1 else 50).run(2).ask(brightness_pct=100)
    before_w = loop.now.incident_w
    given_w = [loop.tick(temperatures=Temperatures(None)).incident_w for _ in range(3)]
    assert given_w == approx([before_w * kept, before_w * kept**2, 0], abs=0.04)
    assert (loop.now.array_temp_c, loop.now.state, loop.now.limit_w) == (None, State.READY, 0)
    assert loop.states(6) == "ready ready ready ready ready lit"  # the suspicion must fade first
    assert until(loop, lambda now: Fault.TEMPERATURE_STALE in now.faults, temperatures=Temperatures(None)) < 1.6


def test_a_frozen_reading_ends_in_its_code():
    loop = Loop(start_c=85).run(30)
    frozen = Temperatures(loop.plant.remote_c, 90)
    assert until(loop, lambda now: now.faults == {Fault.DIODE_STUCK}, temperatures=frozen) < 180
    assert loop.peak_c < 104
    assert Fault.DIODE_STUCK not in Loop().run(2, temperatures=Temperatures(25)).now.passed


def test_a_reading_that_freezes_while_the_heat_sink_races_after_the_cabin():
    loop = Loop(start_c=0)
    loop.plant.ramp_ambient(98, 196)
    until(loop, lambda now: (now.diode_temp_c or 0) >= 95)
    loop.plant.fault = "diode-stuck"
    until(loop, lambda now: Fault.DIODE_STUCK in now.faults)
    assert loop.peak_c < 104


def reads(measured_c):
    return {"temperatures": Temperatures(measured_c)}


@pytest.mark.parametrize(("measured_c", "parked_after_s"), [(103.9, None), (104, 2), (105.9, 2), (106, 0.1)])
def test_only_heat_that_darkness_cannot_cure_parks(measured_c, parked_after_s):
    loop = Loop(start_c=99).run(3)
    powered = [loop.tick(**reads(measured_c)).powered for _ in range(30)]
    assert (None if all(powered) else (powered.index(False) + 1) / 10) == parked_after_s


@pytest.mark.parametrize(
    ("fault", "outside_c", "still_c", "inside_c"),
    [(Fault.ARRAY_HOT, 104, 100, 99.9), (Fault.ARRAY_COLD, -40.1, -37.1, -37)],
)
def test_out_of_range_resumes_with_3_k_of_hysteresis(fault, outside_c, still_c, inside_c):
    loop = Loop(config=OWN_SENSOR).run(0.2, **reads(outside_c)).run(70, **reads(still_c))
    assert (loop.now.state, loop.now.faults, loop.now.limited_by) == (State.PARKED, {fault}, Limit.THERMAL)
    assert (loop.now.powered, loop.now.array_temp_c) == (False, still_c)
    assert loop.ask(power=False).states(1, **reads(still_c)) == "off"
    assert loop.ask(power=True).states(1, **reads(inside_c)) == "booting"


def test_the_cold_limit_is_the_rating_and_a_clamped_reading_does_not_pass_it():
    assert Loop(config=OWN_SENSOR).run(2, **reads(-40)).now.state is State.LIT
    assert Fault.ARRAY_COLD not in Loop().run(2, temperatures=Temperatures(0, floor_c=0)).now.passed
    assert Loop(config=OWN_SENSOR).run(2, temperatures=Temperatures(-64, floor_c=-64)).now.faults == {Fault.ARRAY_COLD}


def test_a_look_through_the_controller_is_short_dark_and_no_change_of_state():
    loop = Loop(start_c=110).run(1)
    assert until(loop, lambda now: now.powered) == approx(10 + 15 * 6.05 - 0.2, abs=0.15)
    assert loop.decision == Decision(powered=True, poll=True, parked=True)
    assert loop.states(5) == "parked parked parked parked parked"
    assert not loop.now.powered
    until(loop, lambda now: now.powered)
    assert loop.ask(power=False).states(1) == "booting"


def test_the_fan_runs_flat_out_for_heat_but_not_for_another_limit():
    assert Loop(config=FAN, start_c=110).run(5).now.fan_pct == 100
    assert Loop(config=FAN, start_c=25).run(3, seen={Fault.PMIC_WARM}).now.fan_pct == 25
    assert Loop(config=FAN).run(1.5, temperatures=Temperatures(30, 99), seen=set()).now.fan_pct == 25
    assert Loop(config=FAN).run(1.5, temperatures=Temperatures(65, 99)).now.fan_pct == 100
    loop = Loop(config=FAN).ask(brightness_pct=0).run(2, **reads(88.95))
    assert loop.now.fan_pct == approx(62.5)
    assert loop.run(2, **reads(82)).now.fan_pct == approx(60.5)
    assert loop.ask(power=False).tick().fan_pct == 0
    assert loop.ask(fan_pct=40).tick().fan_pct == 40


def test_a_stalled_fan_is_a_fault():
    assert Loop(config=FAN).run(3, fan_rpm=0).now.faults == {Fault.FAN_STALLED}
    assert Loop(config=FAN).ask(power=False).run(3, fan_rpm=0).now.faults == frozenset()


def test_a_clear_retries_at_once_but_lifts_no_protection():
    loop = Loop().run(3, seen={Fault.PMIC_WARM}).run(0.1, certain={Fault.SEQUENCER}).run(0.3)
    loop.supervisor.clear_latch()
    assert (loop.tick().state, loop.now.faults) == (State.BOOTING, {Fault.PMIC_WARM})


def test_only_heat_or_lost_power_ends_an_update():
    loop = Loop(config=OWN_SENSOR).run(3).ask(update=True).run(1)
    loop.run(3, temperatures=Temperatures(None), certain={Fault.PIN_ERROR, Fault.ARRAY_COLD})
    assert loop.now.state is State.UPDATING
    assert not loop.tick(powered=False, steady_s=0).powered and not loop.decision.powered
    loop = Loop().run(3).ask(update=True).run(1, temperatures=None)
    assert not loop.run(0.1, temperatures=None, ambient_c=110).decision.powered


def test_the_times_of_proj_on_can_be_lengthened():
    loop = Loop(config={"chipset": {"shortest_pulse_s": 1, "park_s": 0.5}})
    assert until(loop, lambda now: now.powered) == approx(1.1)
    assert until(loop.ask(power=False), lambda now: not now.powered) == approx(1)
    assert until(loop, lambda now: now.state is State.OFF) == approx(0.5)


def test_a_sensor_of_our_own_is_heard_before_the_first_boot():
    loop = Loop(config=OWN_SENSOR, start_c=120).run(1, temperatures=Temperatures(None))
    assert loop.now.state is State.OFF
    assert set(loop.states(9).split()) == {"parked"} and not loop.plant.powered


@pytest.mark.parametrize(
    ("outside_c", "inside_c", "fault", "wait_s"), [(120, 40, Fault.ARRAY_HOT, 67), (-50, -20, Fault.ARRAY_COLD, 170)]
)
def test_a_second_thermometer_bars_power_until_the_dmd_can_have_followed_it(outside_c, inside_c, fault, wait_s):
    loop = Loop().ask(vehicle=Vehicle(cabin_c=outside_c))
    assert not any(loop.tick().powered for _ in range(300))
    assert (loop.now.state, loop.now.faults) == (State.PARKED, {fault})
    assert until(loop, lambda now: now.powered, ambient_c=inside_c) == approx(wait_s, abs=1)


def test_a_second_thermometer_is_heard_only_where_the_diode_is_silent():
    assert Loop().run(3).run(3, ambient_c=120).run(3, ambient_c=-50).now.state is State.LIT
    assert Loop().ask(power=False).run(3, ambient_c=120).now.faults == frozenset()
    clamped = {"temperatures": Temperatures(0, 0, floor_c=0)}
    loop = Loop().run(3, ambient_c=-39, **clamped)
    assert loop.now.state is State.LIT and Fault.ARRAY_COLD in loop.now.passed
    assert loop.run(1, ambient_c=-41, **clamped).now.state is State.PARKED


def test_a_second_thermometer_that_falls_silent_leaves_it_to_the_looks():
    assert until(Loop().run(3, ambient_c=120), lambda now: now.state is State.LIT) < 1


def test_a_boot_waits_a_little_for_a_second_thermometer_that_has_not_spoken():
    mapped = {"can": {"dbc": "car.dbc", "signals": {"cabin_c": "Climate.Cabin"}}}
    loop = Loop(config=mapped).ask(power=False).run(10).ask(power=True)
    assert until(loop, lambda now: now.powered) == approx(3, abs=0.11)
    loop = Loop(config=mapped).run(1).ask(vehicle=Vehicle(cabin_c=20))
    assert (loop.now.powered, loop.tick().powered) == (False, True)


def test_mirrors_rest_after_a_dark_time_and_wake_with_the_light():
    loop = Loop(config={"chipset": {"rest_after_s": 5}}).run(3).ask(brightness_pct=0)
    assert until(loop, lambda now: now.parked) == approx(5.1, abs=0.11)
    assert not loop.ask(brightness_pct=50).tick().parked and loop.now.incident_w > 0


@pytest.mark.parametrize(("part", "resting"), [("dlpc3470", 0.8), ("dlpc1438", 1), ("dlpc3439", 0)])
def test_a_controller_with_nothing_to_show_rests_and_is_woken_to_look_for_video(part, resting):
    loop = Loop(part, config={"chipset": {"rest_after_s": 5}}).run(7, idle=True)
    assert sum(loop.tick(idle=True).parked for _ in range(250)) / 250 == approx(resting, abs=0.02)


def test_light_that_the_controller_may_lengthen_counts_for_the_most_that_it_can_be():
    plain, weighed = Loop().run(3), Loop().run(3, light_weight=1.25)
    assert weighed.now.incident_w == approx(plain.now.incident_w, rel=0.01)
    assert plain.supervisor.light.source.incident_w(weighed.decision.led_codes) == approx(12.1 / 1.25, rel=0.01)


@pytest.mark.parametrize(("look_s", "waited_s", "wait_s"), [(60, 0, 60), (60, 45, 15), (60, 90, 0), (0, 0, 10)])
def test_a_restart_waits_out_what_is_left_of_the_wait_for_a_look(look_s, waited_s, wait_s):
    loop = Loop(holdoff=Holdoff(out_of_range=Fault.ARRAY_HOT, look_s=look_s, out_k=4, waited_s=waited_s))
    assert (Fault.ARRAY_HOT in loop.tick().faults) == (wait_s > 0)
    assert until(loop, lambda now: now.powered) == approx(wait_s, abs=0.3)
    assert loop.run(5).now.state is State.LIT and loop.now.holdoff == Holdoff()


@pytest.mark.parametrize(("diode_c", "cabin_c", "lit"), [(0, None, False), (0, -10, True), (5, None, True)])
def test_a_reading_at_the_sensors_floor_gives_light_only_with_the_second_thermometer(diode_c, cabin_c, lit):
    mapped = {"can": {"dbc": "car.dbc", "signals": {"cabin_c": "Climate.Cabin"}}}
    loop = Loop(config=mapped).ask(vehicle=Vehicle(cabin_c=cabin_c))
    now = loop.run(8, temperatures=Temperatures(diode_c, diode_c, floor_c=0)).now
    assert (now.state is State.LIT, Fault.COLD_UNKNOWN in now.faults) == (lit, not lit)
