"""The thermal limit on the light: equation 1, solved at the model's ceramic plus the diode's excess over the model.

docs/safety.md explains it. The protective cut is apart from all this.
"""

import math
from collections import deque
from operator import sub

from ecu.config import Config
from ecu.control.board_model import BoardModel
from ecu.control.envelope import PLAY_K, Envelope
from ecu.control.lag import lag
from ecu.control.liveness import Liveness
from ecu.control.plausibility import Sample
from ecu.model.values import TICK_S

_ROOM_K = 1.0  # over the target, which a cut to black may use
_PICTURE_RESERVE = 0.75  # of what the brake could still catch, so that a film never needs it
_BRAKE_K, _BRAKE_STEPS = 0.5, 0.4  # over the target, where the brake aims, and the part of a step that it overlooks
_CAUTION, _CAUTION_S = 0.25, 5.0  # of a fresh rise of the light, held back until the diode has shown its true size
_SMOOTH_S, _TRIM_S, _TRIM_GAIN = 2.0, 12.0, 4.0  # against a rise inside the last step of a rounded reading
_DIM_PER_S, _DIM_S, _BRIGHTEN_S = 0.0075, 2.0, 100.0  # 7.5 % in 10 s is not seen
_HELD_K = 1.0  # the most that is held back, so that the light does not breathe with the picture
_URGENT_K = 0.7  # the most by which the light may trail what has been seen
_QUIET_K = 1.2  # lent to a silent reading, so that the die can climb to its next step


class Governor:
    def __init__(self, config: Config) -> None:
        self.model = BoardModel(config)
        self.envelope = Envelope(config.thermal, self.model)
        self.limit_w = self._excess_k = self._shown_w = self._cabin_k = self._over_k = self._trim_k = 0.0
        self._dmd, self._thermal, self._target_c = config.dmd, config.thermal, config.target_c
        self._at_life_k, self._others_at_life_k = 0.0, self.model.others_k
        self._started = self._doubting = False
        self._overs_k: deque[float] = deque(maxlen=3)  # the oldest is of an earlier reading, at 8 a second

    def start_from(self, sample: Sample) -> None:
        """After a time without readings. Until the reading moves, the model and the sensor chip count if hotter."""
        chip_c = -math.inf if sample.local_c is None else sample.local_c - self._thermal.sensor_chip_k
        believed_c = self.model.diode_c[0] + max(0.0, self._silent_k()) if self._started else -math.inf
        self.model.start_from(sample.measured_c)
        self.envelope.start()
        self._at_life_k = max(0.0, chip_c - sample.measured_c, believed_c - sample.measured_c)
        self._others_at_life_k, self._started, self._doubting = self.model.others_k, True, True
        self._excess_k = self._shown_w = self._cabin_k = self._over_k = self._trim_k = 0.0
        self._overs_k.clear()

    def observe(self, sample: Sample, over_k: float, step_s: float, liveness: Liveness, *, gated: bool) -> None:
        """`over_k` is the measured array over its target. `gated` light may be less than it is counted as."""
        model, envelope, thermal = self.model, self.envelope, self._thermal
        model.chip_c = sample.local_c
        if not sample.clamped:
            least_c, most_c = model.diode_c
            # A rounded reading stands still as a dip begins, which is no excess.
            low_k = sample.measured_c - most_c - PLAY_K * liveness.dipping
            envelope.observe(low_k, sample.measured_c - least_c, model.swing_k(gated=gated), step_s)

        # A cut to black gets this part of the way to the worst case before the next reading can act.
        quick = lag(0.0, 1.0, max(thermal.sensor_period_s, sample.period_s) + TICK_S / 2, thermal.die_s)
        share = quick + (1 - quick) * _PICTURE_RESERVE * (envelope.picture_seen or gated)
        black_k = envelope.peak_k + share * max(0.0, envelope.worst_k - envelope.peak_k - _ROOM_K)
        black_k = max(black_k, 0.0 if thermal.measured and sample.local_c is not None else -math.inf)

        self._cabin_k = min(self._cabin_k + model.cabin_k, model.sink_rise_k)  # so that it never forbids all light
        if liveness.alive and self._overs_k:  # a change across a gap may be the fault itself
            self._at_life_k, self._others_at_life_k, self._cabin_k = black_k - _QUIET_K, model.others_k, 0.0
            self._excess_k, self._doubting = black_k if self._doubting else self._excess_k, False
        self._over_k = lag(self._over_k, max(-1.0, over_k), step_s, _SMOOTH_S)
        self._trim_k = lag(self._trim_k, _TRIM_GAIN * max(0.0, self._over_k), step_s, _TRIM_S)
        glided_k = self._glide(max(black_k, self._silent_k()) + self._trim_k, step_s)
        braked_k = envelope.worst_k - self._unbraked_k(over_k, quick, liveness.step_k)
        self._excess_k = max(glided_k, braked_k, envelope.coming_k - _URGENT_K)

        heat_w = (self._target_c - model.ceramic_c - self._excess_k) / self._dmd.array_to_ceramic_k_per_w
        limit_w = max(0.0, (heat_w - self._dmd.electrical_w) / model.black)
        self._shown_w = min(model.light_w, lag(self._shown_w, model.light_w, step_s, _CAUTION_S))
        self.limit_w = limit_w - _CAUTION * max(0.0, limit_w - self._shown_w)

    def _silent_k(self) -> float:
        """A silent reading may have frozen, and behind it the board may have drifted as far as any possible one."""
        drift_k: float = max(map(sub, self.model.others_k, self._others_at_life_k))
        return self._at_life_k + drift_k + self._cabin_k

    def _unbraked_k(self, over_k: float, quick: float, step_k: float) -> float:
        """How far the worst case may lie over the target, if the array is to be stopped at the next reading."""
        self._overs_k.append(over_k)
        now_k = min(over_k, (over_k + self._overs_k[0]) / 2) - _BRAKE_STEPS * step_k  # one reading may be noise
        return max(0.0, now_k + (_BRAKE_K - now_k) / quick)

    def _glide(self, goal_k: float, step_s: float) -> float:
        """While the limit sets the light, it moves too slowly to see."""
        model, before_k = self.model, self._excess_k
        if model.light_w <= 0.9 * self.limit_w:
            return goal_k
        most_k = _DIM_PER_S * max(model.light_w, 1.0) * model.black * self._dmd.array_to_ceramic_k_per_w * step_s
        if goal_k > before_k:
            return min(before_k + max(most_k, model.rise_k), lag(before_k, goal_k, step_s, _DIM_S))
        held_k = min(lag(before_k, goal_k, step_s, _BRIGHTEN_S) - model.fall_k, goal_k + _HELD_K)
        return max(before_k - most_k / 3 - max(0.0, model.warming_k), goal_k, held_k)
