"""Times the die when the light comes on, for a config that does not give `thermal.die_s`.

The time constant is the area between the rise that a black picture aims at and the reading's rise, over that rise. A
bright picture makes a die look slower, but it also ends lower. docs/safety.md says what that leaves uncovered.
"""

from dataclasses import dataclass

from ecu.config.thermal import QUICKEST_DIE_S
from ecu.control.board_model import BoardModel
from ecu.control.lag import lag

_RESTED_K, _FIRST_LIGHT_K = 0.13, 1.1  # what the past light and the start of a fade may be worth to a die at rest
_REST_S = 0.28  # over which the readings at rest are averaged
_ENOUGH_K, _WATCH_S = 4.5, 4.0  # the rise that is timed, and how long the reading is watched in all
_PACKAGE_S = 0.2  # a die in its package starts quicker than it goes on, so the timing falls short of `tune`'s
_PLAY_K = 2.5  # how far noise and a package can keep the reading under a black picture's
_SLOWEST_S = 2.5
_TRUSTED_SWING_K = 4.0  # of a cut to black; the larger it is, the more harm a misled timing can do


@dataclass(slots=True)
class _Rise:
    rest_k: float  # the reading over the model's ceramic, before the light
    lit_s: float = 0.0
    goal_k: float = 0.0
    area_k_s: float = 0.0
    silent_s: float = 0.0
    black_s: float = 0.0  # the time constant if the picture is black, once the rise is large enough
    black_k: float = 0.0  # how that die would go on rising
    darkness: float = 1.0  # the least part of that which the reading has reached

    def observe(self, rise_k: float, goal_k: float, step_s: float, *, alive: bool) -> None:
        self.lit_s, self.silent_s, self.goal_k = self.lit_s + step_s, self.silent_s + step_s, goal_k
        if self.black_s:
            self.black_k = lag(self.black_k, goal_k, step_s, self.black_s)
            self.darkness = min(self.darkness, max(0.0, rise_k + _PLAY_K) / self.black_k if alive else 1.0)
            return
        self.area_k_s += goal_k * step_s
        if alive:  # behind a silent reading, the die may have been this warm all along
            self.area_k_s, self.silent_s = self.area_k_s - rise_k * self.silent_s, 0.0
            if rise_k >= _ENOUGH_K:
                self.black_s, self.black_k = max(QUICKEST_DIE_S, self.area_k_s / rise_k + _PACKAGE_S), rise_k


class DieTimer:
    def __init__(self, model: BoardModel) -> None:
        self._model = model
        self._timed_s: float | None = None
        self._rise: _Rise | None = None

    @property
    def timed_s(self) -> float:
        """The quickest that the die has been timed at, or the quickest possible until it has been."""
        return self._timed_s or QUICKEST_DIE_S

    @property
    def die_s(self) -> float:
        """What to assume at the present light."""
        trust = _TRUSTED_SWING_K / max(_TRUSTED_SWING_K, self._model.swing_k(gated=False))
        return max(QUICKEST_DIE_S, trust * self.timed_s)

    def stop(self) -> None:
        """This rise proves nothing, because the light or the reading is in doubt."""
        self._rise = None

    def observe(self, measured_c: float, step_s: float, *, alive: bool) -> None:
        model, rise = self._model, self._rise
        k_per_w = model.die_k_per_w * model.black
        die_k, goal_k = measured_c - model.ceramic_c, k_per_w * model.light_w
        if k_per_w * model.settled_w < _RESTED_K and goal_k < _FIRST_LIGHT_K:
            self._rise = _Rise(lag(rise.rest_k, die_k, step_s, _REST_S) if rise and not rise.lit_s else die_k)
        elif rise is None or goal_k < 0.9 * rise.goal_k:
            self.stop()
        elif rise.lit_s < _WATCH_S:
            rise.observe(die_k - rise.rest_k, goal_k, step_s, alive=alive)
        else:
            if rise.black_s:  # a bright picture both lowers the rise and delays it, so it counts twice
                self._timed_s = max(QUICKEST_DIE_S, min(rise.black_s * rise.darkness**2, self._timed_s or _SLOWEST_S))
            self.stop()
