"""How far the diode would read above the model under a black picture: what has been seen, and what may be hidden."""

from ecu.config.thermal import ThermalConfig
from ecu.control.board_model import BoardModel
from ecu.control.lag import lag

_CALM_S, _RECENT_S, _PEAK_S = 0.3, 32.0, 150.0
_CALM_PLAY_K, _SINGLE_PLAY_K = 0.2, 0.8  # what rounding and a quiet diode add to a few readings, and to one
_PEAK_FALL = 0.2  # of the fall that the best possible heat sink would explain
_LOST_COOLING = 0.5  # the part of its cooling that a fault can take from the heat sink
_LEAST_ROOM_K = 1.3  # noise and rounding can make any picture pass for a white one
_PICTURE_K = 2.2  # a fall that noise and rounding do not explain


class Envelope:
    def __init__(self, thermal: ThermalConfig, model: BoardModel) -> None:
        self.picture_seen = False  # the reading has shown that the picture is not always black
        self._model, self._calm_s = model, max(_CALM_S, 0.75 * thermal.sensor_period_s)
        # The drift of an unmeasured board already counts as a rise, so lost cooling adds less to it.
        self._sink_s = model.die_k_per_w * thermal.sink_j_per_k * (1 if thermal.measured else 2)
        self.start()

    def start(self) -> None:
        self.recent_k = 0.0  # in the darkest scenes of the last seconds
        self.peak_k = 0.0  # in single readings of the last minutes, so that a noisy diode earns a margin
        self.worst_k = 0.5  # if the picture is as bright as the readings allow; at first, half a whole degree
        self._calm_k = 0.0

    def observe(self, low_k: float, high_k: float, swing_k: float, silent_k: float, step_s: float) -> None:
        """The reading lies `low_k` to `high_k` above the model, and the diode `silent_k` if the reading has frozen.

        A cut from white to black would add `swing_k`.
        """
        model = self._model
        self._calm_k = lag(self._calm_k, low_k, step_s, self._calm_s)
        calm_high_k = self._calm_k + high_k - low_k
        recent_k = lag(self.recent_k, min(high_k, max(low_k, self.recent_k)), step_s, _RECENT_S) - model.fall_k
        self.recent_k = max(recent_k, self._calm_k - _CALM_PLAY_K)

        # Only the die warms the ceramic, so the reading bounds how far lost cooling can have taken it.
        lost_k = high_k + model.die_k_per_w * _LOST_COOLING * model.cooling_w
        drifted_k = (lag(self.worst_k, lost_k, step_s, self._sink_s) if self._sink_s else lost_k) + model.rise_k
        bound_k = min(max(drifted_k, silent_k), calm_high_k + swing_k)
        self.worst_k = max(bound_k, self._calm_k + min(_LEAST_ROOM_K, swing_k))

        sunk_k = lag(self.peak_k, self.recent_k, step_s, _PEAK_S) - _PEAK_FALL * model.fall_k
        self.peak_k = max(min(sunk_k, self.worst_k), low_k - _SINGLE_PLAY_K, self.recent_k)
        self.picture_seen |= self.peak_k - calm_high_k > _PICTURE_K
