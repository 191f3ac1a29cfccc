"""Guards against a reading that has frozen.

A reading that does not change proves nothing: a whole-degree sensor on a steady DMD looks the same as a dead one.
So from each change on we keep a worst case of what the array could have reached since, and cap the light to keep
that under the rating. Well before the cap binds, the light dips too slowly to see until the reading moves. If the
light has moved a long way and the reading has not, it goes out; no answer to that is a stuck sensor.
"""

import math

from ecu.config import Config
from ecu.control.dip import Dip
from ecu.control.lag import QUICKEST_SINK_S, lag
from ecu.control.plausibility import Sample
from ecu.physics.thermal import ThermalPath, absorption

_LED_TOLERANCE = 0.1
_DIE_LAG_S = 2.5
_CREEP_K_PER_W, _CREEP_S = 8.0, 300.0  # half the cooling lost on the lightest heat sink, and more as time passes
_SINK_LAGS_S = (QUICKEST_SINK_S, 200.0)  # with which a light and a heavy heat sink follow the cabin
_DIP_LEAD_K = 4.5  # about the creep while a dip crosses one step of the reading
_ROUTINE_STEP_S_PER_K, _ROUTINE_S, _CABIN_MOVE_K = 280.0, 20.0, 5.0
_ANSWER_STEPS = 1.5
_DIE_ANSWER_S, _SINK_ANSWER_S = 8.0, 120.0
_LEAST_SINK_K_PER_W = 1.0  # assumed, for a DMD that is measured at TP1


class Liveness:
    def __init__(self, config: Config, path: ThermalPath) -> None:
        dmd = config.dmd
        die_k_per_w = dmd.array_to_ceramic_k_per_w - path.k_per_w  # 0 at TP1
        self.step_k = 1.0  # the finest change seen so far
        self.stuck = False
        self.proven = False  # the reading has changed at least once
        self.cap_w = math.inf
        self._path = path
        self._ceiling_c = config.target_c + 1
        self._die_k_per_light_w = die_k_per_w * path.absorption * (1 + _LED_TOLERANCE)
        self._array_k_per_light_w = path.k_per_w * path.absorption + self._die_k_per_light_w
        least_absorption = absorption(dmd, config.optics, mirrors_on=1.0) * (1 - _LED_TOLERANCE)
        self._least_die_k_per_light_w = die_k_per_w * least_absorption
        self._least_k_per_light_w = (die_k_per_w or _LEAST_SINK_K_PER_W) * least_absorption
        self._answer_s = _DIE_ANSWER_S if die_k_per_w else _SINK_ANSWER_S
        self._dip = Dip()
        self._interrupted = True
        self._lagging_w = self._outflow_w = 0.0
        self._last_c: float | None = None
        self._edge_c = self._anchor_w = self._peak_w = 0.0  # at the latest change, and the most light since
        self._local_c: float | None = None
        self._trailing_c: dict[float, float] = {}
        self._creep_k = self._quiet_s = self._moved_s = 0.0
        self._dark_s: float | None = None  # how long the light has been out to force an answer

    @property
    def light_factor(self) -> float:
        """By which to scale the requested light."""
        return 1 - self._dip.depth if self._dark_s is None else 0.0

    @property
    def least_rise_k(self) -> float:
        return self._least_die_k_per_light_w * self._lagging_w

    def advance(self, incident_w: float, step_s: float) -> None:
        """Every tick, with or without a reading."""
        self._lagging_w = lag(self._lagging_w, incident_w, step_s, _DIE_LAG_S)
        heat_w = self._path.heat_w(incident_w)
        self._outflow_w = lag(self._outflow_w, heat_w, step_s, QUICKEST_SINK_S)
        unspent_w = max(0.0, heat_w - self._outflow_w)  # a heat sink that is still warming up has shed none of this
        self._creep_k = lag(self._creep_k, _CREEP_K_PER_W * (heat_w + unspent_w), step_s, _CREEP_S)
        self._peak_w = max(self._peak_w, incident_w)

    def interrupt(self) -> None:
        """A tick without a reading. Whatever the sensor says next, it may have frozen on the way there."""
        self._interrupted = True

    def observe(self, sample: Sample, incident_w: float, step_s: float, *, continuous: bool) -> None:
        """Unless the light is `continuous`, `incident_w` is only its ceiling and no answer can be expected."""
        if sample.measured_c != self._last_c:
            self._changed(sample)
        self._interrupted = False
        self._quiet_s += step_s
        self._creep_k += self._catching_up_k_per_s(sample.local_c, step_s) * step_s
        cabin_k = 0.0 if sample.local_c is None or self._local_c is None else sample.local_c - self._local_c
        worst_c = self._edge_c + self._creep_k + max(0.0, cabin_k - self.step_k)
        headroom_k = self._ceiling_c - self._path.array_c(worst_c, self._anchor_w)
        self.cap_w = max(0.0, self._anchor_w + headroom_k / self._array_k_per_light_w)
        if sample.clamped or not continuous:
            self._dip.depth, self._dark_s = 0.0, None
            return
        enough_w = _ANSWER_STEPS * self.step_k / self._least_k_per_light_w
        overdue = self._quiet_s > _ROUTINE_S + _ROUTINE_STEP_S_PER_K * self.step_k or abs(cabin_k) > _CABIN_MOVE_K
        rise_k = self._die_k_per_light_w * incident_w
        self._dip.update(
            self._quiet_s,
            rise_k,
            step_s,
            close=rise_k > 0 and headroom_k < _DIP_LEAD_K,
            overdue=overdue and incident_w > 0 and self._peak_w > 2 * enough_w,
        )
        self._challenge(incident_w, enough_w, step_s)

    def _catching_up_k_per_s(self, local_c: float | None, step_s: float) -> float:
        """How fast the heat sink may still be following a cabin that warmed earlier."""
        if local_c is None:
            return 0.0
        self._trailing_c = {s: lag(self._trailing_c.get(s, local_c), local_c, step_s, s) for s in _SINK_LAGS_S}
        return max(0.0, *((local_c - trailing_c) / lag_s for lag_s, trailing_c in self._trailing_c.items()))

    def _challenge(self, incident_w: float, enough_w: float, step_s: float) -> None:
        moved = abs(incident_w - self._anchor_w) >= enough_w
        self._moved_s = self._moved_s + step_s if moved else 0.0
        if self._dark_s is not None:
            self._dark_s += step_s
            self.stuck = self._dark_s > (self._answer_s if self._peak_w >= enough_w else _SINK_ANSWER_S)
        elif self._moved_s > self._answer_s or (self._peak_w and not self.cap_w):
            self._dark_s = 0.0

    def _changed(self, sample: Sample) -> None:
        measured_c, last_c, self._last_c = sample.measured_c, self._last_c, sample.measured_c
        if last_c is not None:
            self.step_k = min(self.step_k, abs(measured_c - last_c))
            self.stuck, self.proven = False, True
        if last_c is None or self._interrupted:  # the sensor chip is then all that we can go by
            sink_c = -math.inf if sample.local_c is None else sample.local_c
            self._edge_c = max(measured_c, sink_c + self._die_k_per_light_w * self._lagging_w)
        else:  # the truth has just crossed an edge of this step
            self._edge_c = measured_c + math.copysign(self.step_k / 2, last_c - measured_c)
        self._local_c = sample.local_c
        self._anchor_w = self._peak_w = self._lagging_w
        self._creep_k = self._quiet_s = self._moved_s = 0.0
        self._dark_s = None
