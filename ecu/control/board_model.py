"""How warm the board would be under a black picture, from the light and the sensor chip alone."""

from operator import sub

from ecu.config import Config
from ecu.control.lag import lag
from ecu.physics.thermal import absorption, die_k_per_w, sink_k_per_w

_HEAVIEST_DIE_S = 6.0  # 2 J/K behind the data sheet's 2.5 K/W, and one slow reading
_LED_DOUBT = 0.1
_CABIN_K_PER_S = 0.05  # the warming that is assumed where no sensor chip shows the cabin
# What an unmeasured board may really be: its resistance and capacity over the config's, and its chip's extra warmth.
_EXTREMES = ((0.3, 0.5, 0.0), (0.3, 2.0, 0.0), (2.2, 0.5, -5.0), (2.2, 2.0, -5.0))


class BoardModel:
    def __init__(self, config: Config) -> None:
        dmd, thermal = config.dmd, config.thermal
        self.die_k_per_w = die_k_per_w(dmd)
        self.black = thermal.light_gain * absorption(dmd, config.optics)
        self.white = thermal.light_gain * absorption(dmd, config.optics, mirrors_on=1.0)
        self.light_w = self.settled_w = 0.0  # now, and as far as the heaviest die has followed it
        self.chip_c: float | None = None  # the sensor chip's latest reading
        self._base_c = 0.0  # stands in for the sensor chip on a route without one
        self.sink_rise_k = 0.0  # how far the present heat would lift the ceramic in the end
        self.ceramic_c = self.heat_w = self.cooling_w = 0.0
        self.warming_k = self.cabin_k = 0.0  # in the last step: of the ceramic, and of a cabin that nothing shows
        self.fall_k = self.rise_k = 0.0  # how far any possible board has left the model in the last step
        self.others_k: list[float] = [0.0]  # how far the diode of each possible board lies above the model's
        self._dmd, self._thermal = dmd, thermal
        self._extremes = () if thermal.measured else _EXTREMES
        self._extremes_c: list[float] = []
        self._settled_heat_w = self._least_heat_w = 0.0

    @property
    def diode_c(self) -> tuple[float, float]:
        """The least and the most that the diode can be, whatever the die's heat capacity."""
        most_w = max(self.heat_w, self._settled_heat_w)
        return self.ceramic_c + self.die_k_per_w * self._least_heat_w, self.ceramic_c + self.die_k_per_w * most_w

    @property
    def least_rise_k(self) -> float:
        """How far the light has lifted the diode above the ceramic at least, under any picture."""
        return self.die_k_per_w * self.white * (1 - _LED_DOUBT) * min(self.light_w, self.settled_w)

    @property
    def most_move_k(self) -> float:
        """How far a change of the light and a cut of the picture can move the lightest die between two readings."""
        change_w, most_w = abs(self.light_w - self.settled_w), max(self.light_w, self.settled_w)
        return self.die_k_per_w * (1 + _LED_DOUBT) * (self.white * change_w + (self.black - self.white) * most_w)

    def swing_k(self, *, gated: bool) -> float:
        """What a cut from white to black would add to the diode. `gated` light may be off before it."""
        gain = 1.0 if self._thermal.measured else 1 + _LED_DOUBT
        light_w = gain * max(self.light_w, self.settled_w)
        return self.die_k_per_w * light_w * (self.black - (0.0 if gated else self.white))

    def start_from(self, diode_c: float) -> None:
        self.ceramic_c += diode_c - self.diode_c[0]
        self._base_c = self.ceramic_c
        self._extremes_c = self._extremes_c or [self.ceramic_c] * len(self._extremes)  # each keeps its own past
        self._compare()

    def advance(self, light_w: float, fan_speed: float, step_s: float, *, powered: bool) -> None:
        self.light_w, self.heat_w = light_w, self._dmd.electrical_w * powered + self.black * light_w
        self.settled_w = lag(self.settled_w, light_w, step_s, _HEAVIEST_DIE_S)
        self._settled_heat_w = lag(self._settled_heat_w, self.heat_w, step_s, _HEAVIEST_DIE_S)
        # A quick die has lost its warmth in a short darkness, and a heavy one is slow to regain it.
        self._least_heat_w = min(self.heat_w, lag(self._least_heat_w, self.heat_w, step_s, _HEAVIEST_DIE_S))
        k_per_w = sink_k_per_w(self._thermal, fan_speed) * (1 - self._thermal.sensor_chip_coupling)
        self.sink_rise_k, lag_s = k_per_w * self.heat_w, k_per_w * self._thermal.sink_j_per_k
        doubt = 0.0 if self.chip_c is None else 1.0
        base_c = self._base_c if self.chip_c is None else self.chip_c - self._thermal.sensor_chip_k
        before_c, self.ceramic_c = self.ceramic_c, lag(self.ceramic_c, base_c + self.sink_rise_k, step_s, lag_s)
        self.warming_k = self.ceramic_c - before_c
        self.cooling_w = self._settled_heat_w if self.chip_c is None else max(0.0, (self.ceramic_c - base_c) / k_per_w)
        self.cabin_k = _CABIN_K_PER_S * step_s if self.chip_c is None and light_w else 0.0
        self._extremes_c = [
            lag(
                ceramic_c,
                base_c - doubt * chip_k + resistance * self.sink_rise_k,
                step_s,
                resistance * capacity * lag_s,
            )
            for ceramic_c, (resistance, capacity, chip_k) in zip(self._extremes_c, self._extremes, strict=False)
        ]
        before_k = self.others_k
        self._compare()
        moves_k = list(map(sub, self.others_k, before_k))
        self.fall_k, self.rise_k = -min(moves_k), max(moves_k) + self.cabin_k

    def _compare(self) -> None:
        led_k = _LED_DOUBT * self.die_k_per_w * self.black * self.settled_w
        self.others_k = [0.0, *(c - self.ceramic_c + k for c in self._extremes_c for k in (led_k, -led_k))]
