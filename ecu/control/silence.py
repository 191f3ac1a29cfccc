"""A silent reading may have frozen, and behind it the board may have drifted as far as any possible one."""

from operator import sub

from ecu.control.board_model import BoardModel

_LENT_STEPS = 1.35  # of the reading, so that the die can climb to its next step
_TRAIL_S = 9.0  # how far a heavy die and a rounded reading may be behind a drifting board
_WARMING_DOUBT = 0.3  # a board that trails a warming cabin may catch up faster than the model and its extremes


class Silence:
    def __init__(self, model: BoardModel) -> None:
        self._model = model
        self.start(0.0)

    @property
    def excess_k(self) -> float:
        """How far the diode may be above the model by now."""
        model = self._model
        drift_k: float = max(map(sub, model.others_k, self._others_k))
        return self._excess_k + drift_k + self._cabin_k + _WARMING_DOUBT * max(0.0, model.ceramic_c - self._ceramic_c)

    def start(self, excess_k: float) -> None:
        self._excess_k, self._cabin_k = excess_k, 0.0
        self._others_k, self._ceramic_c = self._model.others_k, self._model.ceramic_c

    def advance(self) -> None:
        model = self._model
        self._cabin_k = min(self._cabin_k + model.cabin_k, model.sink_rise_k)  # so that it never forbids all light

    def end(self, excess_k: float, step_k: float, step_s: float) -> None:
        """The reading has changed, so `excess_k` is true now."""
        drift_k_per_s = self._model.rise_k / step_s if step_s else 0.0
        self.start(excess_k - _LENT_STEPS * step_k + _TRAIL_S * drift_k_per_s)
