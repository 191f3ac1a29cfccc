"""One control tick: a reading and a request in, a decision and a snapshot out."""

from collections.abc import Set

from ecu.config import Config
from ecu.control.debounce import Debouncer
from ecu.control.fan import FanControl
from ecu.control.lifecycle import POWERED, SHINING, Conditions, next_state
from ecu.control.light import Light
from ecu.control.operating_range import SecondThermometer
from ecu.control.reading import Decision, Reading
from ecu.control.recovery import Recovery, stops
from ecu.control.rest import Rest
from ecu.control.thermal import Thermal
from ecu.model.faults import Fault, Reaction
from ecu.model.values import TICK_S, BootStage, Holdoff, Identity, Limit, Request, Snapshot, State

_PMIC_WARNINGS = frozenset({Fault.PMIC_WARM, Fault.PMIC_SUPPLY_LOW})
_DARKENING = frozenset(fault for fault in Fault if fault.reaction is Reaction.DARK)
_RETRIED = frozenset(fault for fault in Fault if fault.reaction in (Reaction.RETRY, Reaction.LATCH))
_END_AN_UPDATE = frozenset({Fault.ARRAY_HOT, Fault.NO_BOOT})  # a flash that is half written is worse than the others
_BOOT_TESTS = frozenset({Fault.NO_BOOT, Fault.CONTROLLER_RESET})
_WHY_DARK = {State.PARKED: Limit.THERMAL, State.FAULT: Limit.FAULT}


class Supervisor:
    def __init__(self, config: Config, resume_c: float | None = None, holdoff: Holdoff | None = None) -> None:
        """`resume_c` and `holdoff` are those of the last run's latest snapshot."""
        self.state = State.OFF
        self.light = Light(config)
        self._thermal = Thermal(config, resume_c)
        self.rest = Rest(config)
        self._second = SecondThermometer(config)
        self._faults = Debouncer()
        self._recovery = Recovery(holdoff)
        self._fan = config.fan and FanControl(config.fan, config.target_c)
        self._chipset = config.chipset
        self._hottest_unpowered_c = config.dmd.max_unpowered_c
        self._needs_looks = config.sensor.route == "controller"
        self._weight = 1.0
        self._level: float | None = None
        self._now_s = self._last_ready_s = 0.0
        self._measured = False  # this boot has got as far as a valid temperature
        standing = set(self._recovery.latched)
        if holdoff and holdoff.out_of_range and self._needs_looks:
            self._thermal.range.hold({holdoff.out_of_range})
            if not self._recovery.look_due(0.0):
                standing.add(holdoff.out_of_range)
        self._faults.update(set(), set(), standing)

    @property
    def holdoff(self) -> Holdoff:
        return self._recovery.holdoff(self._thermal.range.held if self._needs_looks else None)

    def clear_latch(self, keep: Set[Fault] = frozenset()) -> None:
        """Try again at once. The latches in `keep` stay, and so does what dims, darkens or parks the unit."""
        self._recovery.clear(keep)
        self._faults.forget(self._faults.failing & _RETRIED - self._recovery.latched)

    def step(self, reading: Reading, request: Request, now_s: float) -> Decision:
        step_s, self._now_s = now_s - self._now_s, now_s
        thermal, light, self._level = self._thermal, self.light, reading.picture_level
        if reading.light_weight != self._weight:
            self._weight = reading.light_weight
            light.weigh(self._weight)
        thermal.update(reading, self._incident_w(reading), now_s, step_s, self._fan.drive_pct if self._fan else 0.0)
        light.follow(thermal.leds, steady_codes=reading.chip is not None and not reading.chip.continuous_light)
        self._judge(reading, request)
        requested_w = self._requested_w(request)
        light.set_limit(thermal.limit_w, requested_w, pmic_warns=bool(self._faults.failing & _PMIC_WARNINGS))
        light_wanted = self._light_wanted(reading, request, step_s)
        self._enter(next_state(self.state, self._conditions(reading, request, light_wanted)))

        codes = None
        if self.state in SHINING:
            codes = light.fade(thermal.liveness.dipped_w(min(requested_w, light.limit_w)), min(step_s, TICK_S))
        else:
            light.go_dark()
        looking = self.state is State.BOOTING and thermal.out_of_range
        return Decision(
            powered=self.state in POWERED,
            poll=self.state in POWERED and not request.update and self.state is not State.UPDATING,
            parked=looking or (self.state is State.READY and (request.park or self.rest.resting)),
            led_codes=codes,
            fan_pct=self._drive_fan(reading, request, step_s),
        )

    def snapshot(self, reading: Reading, request: Request, decision: Decision, identity: Identity | None) -> Snapshot:
        """`reading` is the hardware after the decision was carried out, as far as that went."""
        thermal, light, faults = self._thermal, self.light, self._faults
        state, sample, incident_w = self.state, thermal.sample, self._incident_w(reading)
        if thermal.out_of_range and request.power and state in (State.BOOTING, State.SHUTTING_DOWN):
            state = State.PARKED  # a look at the temperature is no change of state
        elif decision.powered and not reading.powered:
            state = State.SHUTTING_DOWN  # PROJ_ON had to drop while the decision was carried out
        available = state in SHINING or state is State.READY
        measured = self._measured and reading.boot_stage is BootStage.CONFIGURED
        return Snapshot(
            uptime_s=self._now_s,
            state=state,
            request=request,
            array_temp_c=sample and self._array_c(sample.measured_c, reading),
            diode_temp_c=sample and sample.measured_c,
            sensor_temp_c=sample and sample.local_c,
            led_temp_c=thermal.leds.temperature_c,
            cooling_excess_k=thermal.cooling.excess_k,
            resume_c=thermal.governor.resume_c,
            holdoff=self.holdoff,
            picture_level=self._level,
            requested_w=self._requested_w(request),
            limit_w=light.limit_w if available else 0.0,
            limited_by=light.limited_by if available else _WHY_DARK.get(state, Limit.OFF),
            incident_w=incident_w,
            led_codes=reading.led_codes,
            powered=reading.powered,
            parked=decision.parked or not reading.powered,
            fan_pct=decision.fan_pct,
            fan_rpm=reading.fan_rpm,
            boot_stage=BootStage.TEMPERATURE_VALID if measured else reading.boot_stage,
            identity=identity,
            chip=reading.chip,
            faults=faults.failing,
            passed=faults.passed,
            tested=faults.tested,
            suspected=faults.suspected,
        )

    def _incident_w(self, reading: Reading) -> float:
        return 0.0 if reading.led_codes is None else self.light.source.incident_w(reading.led_codes)

    def _requested_w(self, request: Request) -> float:
        return self.light.source.full_w * request.brightness_pct / 100 if request.power else 0.0

    def _array_c(self, measured_c: float, reading: Reading) -> float:
        return self._thermal.path.array_c(measured_c, self._incident_w(reading)) if reading.powered else measured_c

    def _judge(self, reading: Reading, request: Request) -> None:
        thermal = self._thermal
        tested, seen = thermal.tested | reading.tested, thermal.seen | reading.seen
        certain = thermal.certain | reading.certain
        if reading.host_ready:
            self._last_ready_s = self._now_s
            tested |= _BOOT_TESTS
        elif self._boot_timed_out(reading):
            certain.add(Fault.NO_BOOT)
        elif reading.powered and reading.boot_stage > BootStage.POWERED and self.state is not State.UPDATING:
            certain.add(Fault.CONTROLLER_RESET)
        if self._fan and reading.fan_rpm is not None and (stalled := self._fan.stalled(reading.fan_rpm)) is not None:
            (seen if stalled else tested).add(Fault.FAN_STALLED)
        self._ask_second_thermometer(reading, request, tested, seen, certain)
        confirmed = self._faults.update(tested - self._recovery.latched, seen, certain)
        thermal.range.hold(confirmed)
        self._recovery.trip(confirmed)

    def _ask_second_thermometer(
        self, reading: Reading, request: Request, tested: set[Fault], seen: set[Fault], certain: set[Fault]
    ) -> None:
        second, sample = self._second, self._thermal.sample
        ambient_c = request.vehicle.cabin_c if reading.ambient_c is None else reading.ambient_c
        second.update(ambient_c, self._now_s, wanted=request.power)
        if ambient_c is not None and self._hottest_unpowered_c is not None:
            (seen if ambient_c > self._hottest_unpowered_c else tested).add(Fault.STORED_TOO_HOT)
        # A tester may mute the frame with the cabin's temperature to flash, and that needs no light.
        if second.configured and request.power and not (second.awaited or request.update or request.dark):
            (tested if second.present else seen).add(Fault.SECOND_THERMOMETER)
            if sample is not None:
                (seen if sample.clamped and not second.present else tested).add(Fault.COLD_UNKNOWN)
        if not (second.present and request.power):
            return
        blind = sample is None and (not reading.powered or self.state is State.UPDATING)
        if blind and second.too_hot:
            certain.add(Fault.ARRAY_HOT)
        elif second.too_cold and (blind or (sample is not None and sample.clamped)):
            certain.add(Fault.ARRAY_COLD)
        elif sample is not None and sample.clamped:
            tested.add(Fault.ARRAY_COLD)

    def _light_wanted(self, reading: Reading, request: Request, step_s: float) -> bool:
        held_dark = request.park or request.dark or bool(self._faults.failing & _DARKENING)
        wanted = request.brightness_pct > 0 and not held_dark and self._thermal.sample is not None
        idle = (wanted and reading.idle) or (request.brightness_pct > 0 and Fault.VIDEO_LOST in self._faults.failing)
        self.rest.update(step_s, dark=reading.led_codes is None, idle=idle)
        return wanted and not (self.rest.resting and reading.idle)

    def _boot_timed_out(self, reading: Reading) -> bool:
        timeout_s = self._chipset.boot_timeout_s
        return reading.powered and min(reading.steady_s, self._now_s - self._last_ready_s) >= timeout_s

    def _conditions(self, reading: Reading, request: Request, light_wanted: bool) -> Conditions:
        thermal, recovery, second, now_s = self._thermal, self._recovery, self._second, self._now_s
        steady = reading.steady_s >= self._chipset.shortest_pulse_s
        suspected = any(stops(fault) for fault, _ in self._faults.suspected)
        fit_to_start = reading.chip is not None and thermal.fit_to_start and not suspected
        self._measured |= reading.chip is not None and thermal.sample is not None
        # A boot waits for the thermometers that can say beforehand whether power is safe.
        known = (self._needs_looks or thermal.fit_to_start or bool(self._faults.failing)) and not second.awaited
        excused = self.state is State.UPDATING and reading.powered and recovery.tripped.isdisjoint(_END_AN_UPDATE)
        return Conditions(
            wanted=request.power and not self.rest.needs_power_off(request),
            update=request.update,
            barred=recovery.barred(now_s, wanted=request.power, update=request.update),
            out_of_range=thermal.out_of_range,
            look_due=self._needs_looks and recovery.look_due(now_s) and not (second.too_hot or second.too_cold),
            must_stop=bool(recovery.tripped) and not excused,
            rested=steady and known and not reading.powered,
            host_ready=reading.host_ready or not reading.powered,
            may_drop=not reading.powered or (steady and reading.host_ready) or self._boot_timed_out(reading),
            parked=not reading.powered and reading.steady_s >= self._chipset.park_s,
            fit_to_start=fit_to_start,
            light_wanted=light_wanted,
            limited=self.light.limited,
        )

    def _enter(self, state: State) -> None:
        if state in POWERED and self.state not in POWERED:
            self._recovery.powered_up(self._now_s)
            self._faults.start_over()
            self._thermal.start_over()
            self.rest.stir()
            self._measured = False
        elif self.state in POWERED and state not in POWERED:
            found = self._thermal.range
            self._recovery.powered_down(self._now_s, found.out_k, past_rating=found.past_rating)
        self.state = state

    def _drive_fan(self, reading: Reading, request: Request, step_s: float) -> float | None:
        if not self._fan:
            return None
        sample = self._thermal.sample
        derated = self.state is State.DERATED and self.light.limited_by is Limit.THERMAL
        self._fan.update(
            sample and self._array_c(sample.measured_c, reading),
            step_s,
            wanted=request.power,
            urgent=derated or Fault.ARRAY_HOT in self._faults.failing,
            floor_pct=request.fan_pct or 0.0,
        )
        return self._fan.drive_pct
