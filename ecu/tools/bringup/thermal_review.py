"""What `check config` says about heat: the light that remains in a hot cabin."""

import math
from dataclasses import dataclass

from ecu.config import Config
from ecu.control.board import Heat
from ecu.physics.thermal import absorption

_CABINS_C = (70, 85, 95)


@dataclass(frozen=True, slots=True)
class Forecast:
    """Settled values under a black picture, with any fan at full speed and no level reported."""

    measured: bool
    cool_light_pct: float  # what the other limits allow
    dims_from_cabin_c: float
    light_pct_by_cabin_c: dict[int, float]

    def sentence(self) -> str:
        model = "the measured thermal model" if self.measured else "an assumed heat sink"
        start = (
            f"With {model} and a black picture, the light is at most {self.cool_light_pct:.0f} %, "
            f"and the heat starts to dim it in a cabin of {self.dims_from_cabin_c:.0f} °C."
        )
        dimmed = [
            f"{pct:.0f} % at {cabin_c} °C"
            for cabin_c, pct in self.light_pct_by_cabin_c.items()
            if pct < self.cool_light_pct
        ]
        return f"{start} It falls to {', '.join(dimmed)}." if dimmed else start


def forecast(config: Config, most_w: float) -> Forecast:
    """`most_w` is the light that the other limits allow."""
    dmd, heat = config.dmd, Heat(config)
    sink = config.thermal.sink_k_per_w / (config.thermal.fan_gain if config.fan else 1.0)
    black = config.thermal.light_gain * absorption(dmd, config.optics)
    dark_k = (dmd.array_to_ceramic_k_per_w + sink) * dmd.electrical_w
    # The governor must take the picture for white, so part of the die's own rise counts as the ceramic's.
    doubt_k_per_w = heat.die_k_per_w * (black - heat.least_per_w)
    k_per_w = sink * black + doubt_k_per_w + dmd.array_to_ceramic_k_per_w * heat.most_per_w

    def light_pct(cabin_c: float) -> float:
        light_w = (config.target_c - cabin_c - dark_k) / k_per_w
        return round(100 * max(0.0, min(most_w, light_w)) / config.leds.full_w, 1)

    dims_c = config.target_c - dark_k - k_per_w * most_w
    by_cabin = {cabin_c: light_pct(cabin_c) for cabin_c in _CABINS_C}
    return Forecast(config.thermal.measured, light_pct(-math.inf), round(dims_c, 1), by_cabin)
