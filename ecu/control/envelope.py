"""How far the diode would read above the model under a black picture: what has been seen, and what may be hidden."""

from ecu.config.thermal import ThermalConfig
from ecu.control.board_model import BoardModel
from ecu.control.lag import lag

_CALM_S, _RECENT_S, _PEAK_S = 0.3, 30.0, 250.0
_PLAY_K = 0.85  # what rounding and a quiet diode add to one reading
_PEAK_FALL = 0.15  # of the fall that the best possible heat sink would explain
# The part of the model's cooling that a fault can take. An unmeasured heat sink may have had only half to begin with.
_LOST_COOLING, _LOST_UNMEASURED = 0.5, 0.75
_PICTURE_K = 2.0  # a fall that noise and rounding do not explain


class Envelope:
    def __init__(self, thermal: ThermalConfig, model: BoardModel) -> None:
        self.picture_seen = False  # the reading has shown that the picture is not always black
        self._model, self._calm_s = model, max(_CALM_S, thermal.sensor_period_s)
        self._lost = _LOST_COOLING if thermal.measured else _LOST_UNMEASURED
        # The drift of an unmeasured board already counts as a rise, so lost cooling adds less to it.
        self._sink_s = model.die_k_per_w * thermal.sink_j_per_k * (1 if thermal.measured else 2)
        self.start()

    def start(self) -> None:
        self.recent_k = 0.0  # in the darkest scenes of the last seconds
        self.peak_k = 0.0  # in single readings of the last minutes, so that a noisy diode earns a margin
        self.worst_k = 0.5  # if the picture is as bright as the readings allow; at first, half a whole degree
        self._proven_k = self.worst_k  # the same without the readings that may be frozen
        self._calm_k = 0.0

    def observe(self, low_k: float, high_k: float, swing_k: float, step_s: float, *, alive: bool) -> None:
        """The reading lies `low_k` to `high_k` above the model. A cut from white to black would add `swing_k`."""
        model = self._model
        self._calm_k = lag(self._calm_k, low_k, step_s, self._calm_s)
        calm_high_k = self._calm_k + high_k - low_k
        recent_k = lag(self.recent_k, min(high_k, max(low_k, self.recent_k)), step_s, _RECENT_S) - model.fall_k
        self.recent_k = max(recent_k, self._calm_k)

        # Only the die warms the ceramic, so the reading bounds how far lost cooling can have taken it.
        lost_k = high_k + model.die_k_per_w * self._lost * model.cooling_w
        lost_k = lost_k if alive else max(lost_k, self._proven_k)
        drifted_k = (lag(self._proven_k, lost_k, step_s, self._sink_s) if self._sink_s else lost_k) + model.rise_k
        white_k = max(calm_high_k, high_k - _PLAY_K) + swing_k  # the mean still holds a reading that has just thawed
        self.worst_k = max(min(drifted_k, white_k), self._calm_k)
        self._proven_k = self.worst_k if alive else max(drifted_k, self.worst_k)

        sunk_k = lag(self.peak_k, self.recent_k, step_s, _PEAK_S) - _PEAK_FALL * model.fall_k
        self.peak_k = max(min(sunk_k, self.worst_k), low_k - _PLAY_K, self.recent_k)
        self.picture_seen |= self.peak_k - calm_high_k > _PICTURE_K
