"""The one filter that control uses."""

import math

QUICKEST_SINK_S = 60.0  # the lightest heat sink that the tuning allows for: 20 J/K behind 3 K/W


def lag(value: float, towards: float, step_s: float, time_constant_s: float) -> float:
    """One step of a first-order lag. It is exact for a step of any length."""
    return towards + (value - towards) * math.exp(-step_s / time_constant_s)
