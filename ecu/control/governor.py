"""The thermal limit on the light.

Equation 1 solved for the light says how much the array can take at a given ceramic temperature. Unlike the diode,
the ceramic does not follow the light within seconds, so that limit is steady. A DMD without a diode is measured
there anyway. With a diode, an observer estimates the ceramic's temperature: it runs the package's model, and
corrects it gently for what rounding and noise explain and firmly for the rest.

The protective cut is apart from all this, and acts on the raw reading.
"""

import math

from ecu.config import Config
from ecu.control.content import ContentWatch
from ecu.control.lag import lag
from ecu.control.plausibility import Sample
from ecu.physics.thermal import ThermalPath, absorption

CUT_K = 1.0  # above the set point
_CUT_TO = 0.5  # a black picture then absorbs less than a white one did
_RECENT_S = 1.0  # a cut starts from the recent light, so that it deepens only gradually while it lasts
_BRAKE_TO = 0.9
_RECOVERY_PER_S = 0.15  # of full light

_DIE_J_PER_K, _SINK_J_PER_K = 1.0, 30.0
_NOISE_K = 0.3
_SURPRISE_K = 0.5  # past rounding and noise: the picture has gone dark, and the cut does not wait for its margin
_GENTLE_PER_S, _FIRM_PER_S, _OUTFLOW_W_PER_K = 0.12, 1.0, 1.5
_CAUTION, _CAUTION_S = 0.15, 8.0  # of a fresh rise, held back until the diode has shown its true size
_TREND_S, _MOST_LEAD_K = 5.0, 2.0  # a die heavier than the model goes on rising after it
_BLIND_S, _LIGHTEST_DIE_J_PER_K = 0.22, 0.5  # one conversion and one tick
_TP1_FILTER_S = 3.0
_LONGEST_STEP_S = 1.0


def _play_k(step_k: float) -> float:
    """How far rounding and noise can put a reading from the truth."""
    return step_k / 2 + _NOISE_K


class Governor:
    def __init__(self, config: Config, path: ThermalPath) -> None:
        self._path = path
        self._package = ThermalPath(config.dmd, config.optics, at_ceramic=True)
        self._die_k_per_w = self._package.k_per_w - path.k_per_w  # 0 at TP1
        self._content_swing = path.absorption - absorption(config.dmd, config.optics, mirrors_on=1.0)
        self._target_c = config.target_c
        self._recovery_w_per_s = _RECOVERY_PER_S * config.leds.full_w
        self._content = ContentWatch(self._die_k_per_w)
        self._rise_k = self._outflow_w = self._settled_w = self._lagging_w = 0.0
        self.start_over()

    def start_over(self) -> None:
        """For a new power cycle."""
        self.limit_w = 0.0
        self._ceramic_c: float | None = None
        self._ceiling_w = math.inf
        self._surprised, self._usual_error_k = False, 0.0
        self._trend_c: tuple[float, float] | None = None

    def advance(self, incident_w: float, step_s: float) -> None:
        """Every tick, with or without a reading."""
        self._lagging_w = lag(self._lagging_w, incident_w, step_s, _RECENT_S)
        if self._die_k_per_w:
            heat_w = self._path.heat_w(incident_w)
            self._content.advance(heat_w, step_s, lit=incident_w > 0)
            self._rise_k = lag(self._rise_k, self._die_k_per_w * heat_w, step_s, self._die_k_per_w * _DIE_J_PER_K)
            self._settled_w = lag(self._settled_w, incident_w, step_s, _CAUTION_S)

    def observe(self, sample: Sample, step_k: float, incident_w: float, step_s: float, *, continuous: bool) -> None:
        step_s = min(step_s, _LONGEST_STEP_S)
        set_point_c, lead_k = self._target_c, self._lead_k(sample.measured_c, step_k, step_s)
        if self._die_k_per_w:
            self._content.observe(sample, step_k, step_s)
            set_point_c -= self._reserve_k(step_k, continuous)
            ceramic_c = self._estimate_ceramic(sample, step_k, step_s)
            smooth_w = self._package.max_incident_w(ceramic_c + lead_k, set_point_c)
            smooth_w -= _CAUTION * max(0.0, smooth_w - self._settled_w)
        else:
            before_c = sample.measured_c if self._ceramic_c is None else self._ceramic_c
            self._ceramic_c = lag(before_c, sample.measured_c, step_s, _TP1_FILTER_S)
            smooth_w = self._package.max_incident_w(self._ceramic_c, set_point_c)

        self._ceiling_w += self._recovery_w_per_s * step_s
        array_c = self._path.array_c(sample.measured_c, incident_w)
        if array_c >= self._target_c + CUT_K:
            self._ceiling_w = 0.0
        elif array_c >= set_point_c + (0.0 if self._surprised else CUT_K):
            self._ceiling_w = min(self._ceiling_w, _CUT_TO * self._lagging_w if continuous else 0.0)
        elif lead_k and array_c + _play_k(step_k) >= set_point_c + CUT_K:  # the reading may hide the rest of this rise
            self._ceiling_w = min(self._ceiling_w, _BRAKE_TO * self._lagging_w)
        self.limit_w = min(smooth_w, self._ceiling_w)

    def _reserve_k(self, step_k: float, continuous: bool) -> float:
        """How far the die could rise unseen if the picture went black, or the controller's own dimming ended."""
        if continuous and not self._content.bright:
            return 0.0
        swing_w = self._settled_w * (self._content_swing if continuous else self._path.absorption)
        return step_k / 2 + swing_w * _BLIND_S / _LIGHTEST_DIE_J_PER_K

    def _lead_k(self, measured_c: float, step_k: float, step_s: float) -> float:
        """What is still to come of a fast rise. Flicker and a single step of the reading count for nothing."""
        play_k = _play_k(step_k)
        calm_c, trailing_c = self._trend_c or (measured_c, measured_c)
        calm_c = max(measured_c - play_k, min(measured_c + play_k, calm_c))
        self._trend_c = calm_c, min(calm_c, lag(trailing_c, calm_c, step_s, _TREND_S))
        return max(0.0, min(_MOST_LEAD_K, calm_c - trailing_c - step_k - _NOISE_K))

    def _estimate_ceramic(self, sample: Sample, step_k: float, step_s: float) -> float:
        through_w = self._rise_k / self._die_k_per_w
        if self._ceramic_c is None or sample.clamped:
            self._ceramic_c, self._outflow_w = sample.measured_c - self._rise_k, through_w
        error_k = sample.measured_c - self._ceramic_c - self._rise_k
        band_k = _play_k(step_k)
        self._surprised = error_k - min(0.0, self._usual_error_k) > band_k + _SURPRISE_K
        self._usual_error_k = lag(self._usual_error_k, error_k, step_s, _RECENT_S)
        explained_k = max(-band_k, min(band_k, error_k))
        gentle_k = _GENTLE_PER_S * explained_k * step_s
        firm_k = _FIRM_PER_S * (error_k - explained_k) * step_s
        self._outflow_w -= _OUTFLOW_W_PER_K * (gentle_k + firm_k)
        self._ceramic_c += gentle_k + firm_k + (through_w - self._outflow_w) / _SINK_J_PER_K * step_s
        return self._ceramic_c
