"""What the governor may assume about the board. docs/safety.md has the promised range as a table."""

from typing import NamedTuple

from ecu.config import Config
from ecu.config import thermal as promised
from ecu.control.lag import lag
from ecu.physics.thermal import absorption, die_k_per_w, fan_cooling


class Span(NamedTuple):
    least: float
    most: float

    def including(self, value: float) -> "Span":
        return Span(min(self.least, value), max(self.most, value))

    def within(self, error: float) -> "Span":
        return Span(self.least * (1 - error), self.most * (1 + error))


# The heat sink is as seen from a sensor chip that takes part of the ceramic's rise.
_SINK_K_PER_W = Span(promised.LEAST_SINK_K_PER_W * (1 - promised.MOST_CHIP_COUPLING), promised.MOST_SINK_K_PER_W)
_SINK_J_PER_K = Span(promised.LEAST_SINK_J_PER_K, promised.MOST_SINK_J_PER_K)
_LIGHT_GAIN = Span(promised.LEAST_LIGHT_GAIN, promised.MOST_LIGHT_GAIN)
_DIE_S = Span(promised.QUICKEST_DIE_S, promised.SLOWEST_DIE_S)
_LOST_COOLING = 2.0
_MEASURED_ERROR = 0.03  # of a measured heat sink's values


class Sink(NamedTuple):
    """The way from the ceramic to the air, whose temperature is the sensor chip's less `chip_k`."""

    k_per_w: Span
    j_per_k: Span
    chip_k: float

    def ceramic_c(self, before_c: float, chip_c: float, heat_w: float, step_s: float) -> float:
        """The hottest that any heat sink of these spans can be after this step."""
        air_c = chip_c - self.chip_k
        k_per_w = self.k_per_w.most if before_c > air_c else self.k_per_w.least
        settled_c = air_c + k_per_w * heat_w
        j_per_k = self.j_per_k.least if settled_c > before_c else self.j_per_k.most
        return lag(before_c, settled_c, step_s, k_per_w * j_per_k)


class Sinks(NamedTuple):
    nominal: Sink  # the config's values, which are a guess unless they were measured
    healthy: Sink  # all that the board may be
    impaired: Sink  # and with half its cooling lost, or its fan stalled


def sinks(config: Config, fan_speed: float) -> Sinks:
    thermal = config.thermal
    at_rest_k_per_w = thermal.sink_k_per_w * (1 - thermal.sensor_chip_coupling)
    fan = fan_cooling(thermal.fan_gain, fan_speed)
    k_per_w, j_per_k = at_rest_k_per_w / fan, thermal.sink_j_per_k
    nominal = Sink(Span(k_per_w, k_per_w), Span(j_per_k, j_per_k), thermal.sensor_chip_k)
    if thermal.measured:
        spans = nominal.k_per_w.within(_MEASURED_ERROR), nominal.j_per_k.within(_MEASURED_ERROR)
        healthy = Sink(*spans, thermal.sensor_chip_k)
    else:  # the fan may do nothing, or bring a hot cabin's air in quickly
        least, most = _SINK_K_PER_W.including(at_rest_k_per_w)
        healthy = Sink(Span(least / fan, most), _SINK_J_PER_K.including(j_per_k), min(0.0, thermal.sensor_chip_k))
    lost = max(_LOST_COOLING, fan if thermal.measured else 1.0)
    return Sinks(nominal, healthy, healthy._replace(k_per_w=healthy.k_per_w.including(lost * healthy.k_per_w.most)))


class Heat:
    """Bounds on the heat that the die shows and passes on, however quick or slow it may be."""

    def __init__(self, config: Config) -> None:
        dmd, thermal = config.dmd, config.thermal
        gain = Span(thermal.light_gain, thermal.light_gain)
        self._die_s = Span(thermal.die_s, thermal.die_s).including(thermal.slowest_die_s)
        if not thermal.measured:
            self._die_s = _DIE_S.including(thermal.die_s).including(thermal.slowest_die_s)
            gain = _LIGHT_GAIN.including(thermal.light_gain).including(1 + config.leds.tolerance_pct / 100)
        black, white = (absorption(dmd, config.optics, mirrors_on) for mirrors_on in (0.0, 1.0))
        self.die_k_per_w = die_k_per_w(dmd)
        self.most_per_w = gain.most * black  # of light
        self.least_per_w = gain.least * white
        self.least_w = self.most_w = self.nominal_w = self.light_w = 0.0
        self.level_used = False  # `least_w` has rested on a reported level
        self._nominal_per_w, self._dark_per_w = thermal.light_gain * black, gain.least * (black - white)
        self._electrical_w = dmd.electrical_w

    def advance(
        self, light_w: float, level: float, period_s: float, step_s: float, *, powered: bool, gated: bool
    ) -> None:
        """The picture was no brighter than `level`. `gated` light may have been off."""
        electrical_w, late_s = self._electrical_w * powered, self._die_s.most + period_s
        least_w = electrical_w + (0.0 if gated else (self.least_per_w + self._dark_per_w * (1 - level)) * light_w)
        most_w = electrical_w + self.most_per_w * light_w
        self.least_w = lag(self.least_w, least_w, step_s, late_s if least_w > self.least_w else self._die_s.least)
        self.most_w = max(most_w, lag(self.most_w, most_w, step_s, late_s))
        self.level_used |= level < 1
        self.light_w, self.nominal_w = light_w, electrical_w + self._nominal_per_w * light_w

    def ceramic_c(self, measured_c: float) -> Span:
        """What lies under a true reading."""
        return Span(measured_c - self.die_k_per_w * self.most_w, measured_c - self.die_k_per_w * self.least_w)
