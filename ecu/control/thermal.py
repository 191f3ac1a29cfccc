"""All that control knows about temperatures: whether they are valid, in range, and how much light they allow."""

import math

from ecu.config import Config
from ecu.control.cooling import CoolingWatch
from ecu.control.cut import Cut
from ecu.control.governor import Governor
from ecu.control.led_heat import LedHeat
from ecu.control.liveness import Liveness
from ecu.control.operating_range import OperatingRange
from ecu.control.plausibility import TESTS, Plausibility, Sample
from ecu.control.reading import Reading
from ecu.model.faults import Fault
from ecu.physics.thermal import ThermalPath

_READINGS_TO_START = 2
_BLIND_S = 0.25  # the longest that light stays on without a valid reading
_BLIND_NEAR_K, _BLIND_CUT_TO = 5.0, 0.5
_GAP_S = 1.0  # without readings, after which the governor starts afresh


class Thermal:
    def __init__(self, config: Config, resume_c: float | None) -> None:
        self.path = ThermalPath(config.dmd, config.optics, at_ceramic=False)
        self.governor = Governor(config, resume_c)
        self.liveness = Liveness(self.governor.heat, config.leds.full_w)
        self.cooling = CoolingWatch(measured=config.thermal.measured)
        self.leds = LedHeat(config)
        self.sample: Sample | None = None  # None once it is too old to go by
        self.limit_w = 0.0
        self.range = OperatingRange(config)
        self.tested: set[Fault] = set()
        self.seen: set[Fault] = set()
        self.certain: set[Fault] = set()
        self._dmd = config.dmd
        self._target_c = config.target_c
        self._plausibility = Plausibility(config)
        self._cut = Cut(config.leds.full_w)
        self._sample_s = -math.inf
        self._period_s = config.thermal.sensor_period_s
        self._good_run = 0

    @property
    def fit_to_start(self) -> bool:
        return self._good_run >= _READINGS_TO_START and not self.out_of_range

    @property
    def out_of_range(self) -> bool:
        return self.range.held is not None

    def start_over(self) -> None:
        self._good_run = 0

    def update(self, reading: Reading, incident_w: float, now_s: float, step_s: float, fan_pct: float = 0.0) -> None:
        self.tested, self.seen, self.certain = set(), set(), set()
        heat, gated = self.governor.heat, reading.chip is not None and not reading.chip.continuous_light
        level = reading.picture_level if reading.picture_level is not None and self.governor.modelled else 1.0
        heat.advance(incident_w, level, self._period_s, step_s, powered=reading.powered, gated=gated)
        chip_c = self.sample and self.sample.local_c
        self.leds.observe(reading.led_c, chip_c, step_s, readable=reading.chip is not None, lit=incident_w > 0)
        for fault, failed in self.leds.results.items():
            self._note(fault, failed)
        verdict = None
        if reading.temperatures is not None:
            rise_k, move_k = heat.die_k_per_w * heat.least_w, heat.die_k_per_w * (heat.most_w - heat.least_w)
            verdict = self._plausibility.check(reading.temperatures, now_s, rise_k, move_k)
        if isinstance(verdict, Sample):
            self._govern(verdict, fan_pct, now_s, step_s, gated=gated)
            self._test(verdict, step_s)
            return
        self._good_run = 0
        if verdict is not None:
            self.seen.add(verdict)
        if self.sample is None or now_s - self._sample_s > _BLIND_S:
            self.sample, self.limit_w = None, 0.0
        elif self.path.array_c(self.sample.measured_c, incident_w) > self._target_c - _BLIND_NEAR_K:
            self.limit_w = min(self.limit_w, incident_w * _BLIND_CUT_TO)
        else:
            self.limit_w = min(self.limit_w, incident_w)

    def _govern(self, sample: Sample, fan_pct: float, now_s: float, step_s: float, *, gated: bool) -> None:
        liveness, governor, since_s = self.liveness, self.governor, now_s - self._sample_s
        after_gap = since_s > _GAP_S + step_s
        can_answer, interrupted = not (gated or sample.clamped), after_gap or not self._good_run
        liveness.observe(sample.measured_c, governor.limit_w, step_s, can_answer=can_answer, after_gap=interrupted)
        governor.observe(sample, fan_pct / 100, since_s, changed=liveness.alive, after_gap=after_gap)
        over_k = self.path.array_c(sample.measured_c, governor.heat.light_w) - self._target_c
        self._cut.observe(over_k, sample.period_s, step_s)
        self.limit_w = min(governor.limit_w, self._cut.limit_w)
        self.sample, self._sample_s, self._period_s = sample, now_s, sample.period_s
        self._good_run += 1

    def _test(self, sample: Sample, step_s: float) -> None:
        liveness, governor = self.liveness, self.governor
        self.tested |= TESTS
        self.tested.update((Fault.TEMPERATURE_STALE, Fault.ARRAY_HOT))
        if liveness.stuck or liveness.proven:
            self._note(Fault.DIODE_STUCK, liveness.stuck)
        if sample.local_c is not None and not sample.clamped:
            heat_w = governor.heat.nominal_w
            excess_k = sample.measured_c - governor.model_c - governor.heat.die_k_per_w * heat_w
            poor = self.cooling.observe(excess_k, governor.sinks.nominal.k_per_w.most * heat_w, step_s)
            if poor is not None:
                self._note(Fault.POOR_COOLING, poor)
        if not sample.clamped or sample.measured_c < self._dmd.min_array_c:
            self.tested.add(Fault.ARRAY_COLD)
        dark_c = self.path.array_c(sample.measured_c, 0.0)
        if found := self.range.check(sample.measured_c, dark_c, first=self._good_run == _READINGS_TO_START):
            fault, sure = found
            (self.certain if sure else self.seen).add(fault)

    def _note(self, fault: Fault, failed: bool) -> None:
        """The result of a test that has taken its own time to be sure."""
        (self.certain if failed else self.tested).add(fault)
