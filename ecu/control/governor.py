"""The thermal limit on the light: equation 1, solved at the model's ceramic plus the diode's excess over the model.

docs/safety.md explains it. The protective cut is apart from all this.
"""

import math

from ecu.config import Config
from ecu.control.board_model import BoardModel
from ecu.control.brake import Brake
from ecu.control.die_timer import DieTimer
from ecu.control.envelope import Envelope
from ecu.control.lag import lag
from ecu.control.liveness import Liveness
from ecu.control.plausibility import Sample
from ecu.control.silence import Silence

_ROUNDING_K = 1.0  # a rounded reading stands still as a dip begins, which is no excess
_LATE_S = 0.325  # besides the sensor's period, until a cut to black is told from noise and the light follows
_ROOM_K = 0.4  # over the target, which a cut to black may use
_UNMEASURED_FILM_ROOM_K = 0.75  # more, because the worst case of an unmeasured board is a generous one
_CLEAR_K = -0.3  # a reading this far under the target has shown no cut to black
_FILM_RESERVE = 0.7  # of what the brake could still catch, so that a film does not need it
_CAUTION, _CAUTION_S = 0.2, 5.0  # of a fresh rise of the light, held back until the diode has shown its true size
_DIM_PER_S, _BRIGHTEN_PER_S = 0.0075, 0.005  # 7.5 % in 10 s is not seen
_BRIGHTEN_S, _FILM_BRIGHTEN_S = 5.0, 25.0  # so that the light follows neither noise nor scenes


class Governor:
    def __init__(self, config: Config) -> None:
        self.model = BoardModel(config)
        self.envelope = Envelope(config.thermal, self.model)
        self.limit_w = self._excess_k = self._shown_w = 0.0
        self._dmd, self._thermal, self._target_c = config.dmd, config.thermal, config.target_c
        self._brake, self._silence, self._timer = Brake(), Silence(self.model), DieTimer(self.model)
        self._started = self._doubting = False

    @property
    def die_s(self) -> float:
        return self._thermal.die_s or self._timer.die_s

    @property
    def _light_k(self) -> float:
        """What the present light adds to the array under a black picture. Dim light counts as a watt."""
        return max(self.model.light_w, 1.0) * self.model.black * self._dmd.array_to_ceramic_k_per_w

    def start_from(self, sample: Sample) -> None:
        """After a time without readings. Until the reading moves, the model and the sensor chip count if hotter."""
        chip_c = -math.inf if sample.local_c is None else sample.local_c - self._thermal.sensor_chip_k
        believed_c = self.model.diode_c[0] + max(0.0, self._silence.excess_k) if self._started else -math.inf
        self.model.start_from(sample.measured_c)
        self.envelope.start()
        self._brake.start()
        self._timer.stop()
        self._silence.start(max(0.0, chip_c - sample.measured_c, believed_c - sample.measured_c))
        self._started = self._doubting = True
        self._excess_k = self._shown_w = 0.0

    def observe(self, sample: Sample, over_k: float, step_s: float, liveness: Liveness, *, gated: bool) -> None:
        """`over_k` is the measured array over its target. `gated` light may be less than it is counted as."""
        self._follow(sample, step_s, liveness, gated=gated)
        period_s, die_s = sample.period_s, self.die_s
        share = lag(0.0, 1.0, period_s + _LATE_S, die_s)
        black_k = self._black_k(sample, share, gated=gated)
        if liveness.alive:
            self._silence.end(black_k, liveness.step_k, step_s)
            self._excess_k, self._doubting = black_k if self._doubting else self._excess_k, False

        model, k_per_w, worst_k = self.model, self._dmd.array_to_ceramic_k_per_w, self.envelope.worst_k
        room_k = self._target_c - model.ceramic_c
        headed_k = worst_k + k_per_w * model.heat_w - room_k
        allowed_k = self._brake.allowed_k(over_k, headed_k, share, period_s=period_s, die_s=die_s, step_s=step_s)
        if over_k < _CLEAR_K and self.envelope.picture_seen and not self._thermal.measured:
            allowed_k = max(allowed_k, _UNMEASURED_FILM_ROOM_K)  # or the brake would take back the reserve's room
        silent_k = self._silence.excess_k - liveness.depth * self._light_k  # a dip has taken that off already
        self._excess_k = max(self._glide(max(black_k, silent_k), step_s, liveness), worst_k - allowed_k)

        limit_w = max(0.0, ((room_k - self._excess_k) / k_per_w - self._dmd.electrical_w) / model.black)
        self._shown_w = min(model.light_w, lag(self._shown_w, model.light_w, step_s, _CAUTION_S))
        self.limit_w = limit_w - _CAUTION * max(0.0, limit_w - self._shown_w)

    def _follow(self, sample: Sample, step_s: float, liveness: Liveness, *, gated: bool) -> None:
        model = self.model
        model.chip_c = sample.local_c
        self._silence.advance()
        if gated or sample.clamped or self._thermal.die_s:
            self._timer.stop()
        else:
            self._timer.observe(sample.measured_c, step_s, alive=liveness.alive)
        if not sample.clamped:
            least_c, most_c = model.diode_c
            low_k, high_k = sample.measured_c - most_c - _ROUNDING_K * liveness.dipping, sample.measured_c - least_c
            self.envelope.observe(low_k, high_k, model.swing_k(gated=gated), step_s, alive=liveness.alive)

    def _black_k(self, sample: Sample, share: float, *, gated: bool) -> float:
        """The excess that has been seen, plus the `share` of a cut to black that comes too fast for the brake."""
        envelope, room_k = self.envelope, _ROOM_K
        if envelope.picture_seen or gated:
            share += (1 - share) * _FILM_RESERVE
            room_k = _ROOM_K if self._thermal.measured else _UNMEASURED_FILM_ROOM_K
        black_k = envelope.peak_k + max(0.0, share * (envelope.worst_k - envelope.peak_k) - room_k)
        return max(black_k, 0.0) if self._thermal.measured and sample.local_c is not None else black_k

    def _glide(self, goal_k: float, step_s: float, liveness: Liveness) -> float:
        """While the limit sets the light, it moves too slowly to see."""
        model, before_k = self.model, self._excess_k
        if model.light_w <= 0.9 * self.limit_w:
            return goal_k
        if goal_k > before_k:
            return min(before_k + max(_DIM_PER_S * self._light_k * step_s, model.rise_k), goal_k)
        per_s = 0.0 if liveness.depth and not liveness.dipping else _BRIGHTEN_PER_S  # a dip's return is change enough
        most_k = per_s * self._light_k * step_s + max(0.0, model.warming_k)
        lag_s = _FILM_BRIGHTEN_S if self.envelope.picture_seen else _BRIGHTEN_S
        return max(before_k - most_k, lag(before_k, goal_k, step_s, lag_s) - model.fall_k, goal_k)
