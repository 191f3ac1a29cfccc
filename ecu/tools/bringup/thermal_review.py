"""What `check config` says about heat: the light that remains in a hot cabin, and what is not covered."""

from collections.abc import Iterator
from dataclasses import dataclass

from ecu.config import Config
from ecu.control.board import Heat
from ecu.model.values import Limit
from ecu.physics.optical import allowed_w, led_margin, optical_limits_w
from ecu.physics.thermal import absorption

_CABINS_C = (70, 85, 95)
_COLD_GAIN = 1.4  # about what LEDs give at -40 °C over room temperature; only a reason to warn


@dataclass(frozen=True, slots=True)
class Forecast:
    """Settled values under a black picture, with any fan at full speed and no level reported."""

    measured: bool
    dims_from_cabin_c: float
    light_pct_by_cabin_c: dict[int, float]

    def sentence(self) -> str:
        remaining = ", ".join(f"{pct:.0f} % at {cabin_c} °C" for cabin_c, pct in self.light_pct_by_cabin_c.items())
        model = "the measured thermal model" if self.measured else "an assumed heat sink"
        start = f"With {model}, dimming starts in a cabin of {self.dims_from_cabin_c:.0f} °C."
        return f"{start} Under a black picture the light is at most {remaining}."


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
    return Forecast(config.thermal.measured, round(dims_c, 1), {cabin_c: light_pct(cabin_c) for cabin_c in _CABINS_C})


def thermal_warnings(config: Config) -> Iterator[str]:
    leds = config.leds
    if not config.thermal.measured:
        yield (
            "the cooling is not measured, so the governor assumes the worst board, and the picture is dimmer at the "
            "thermal limit than it need be; run `dlp-ecu tune`"
        )
    if config.sensor.route == "hwmon" and config.sensor.local_input is None:
        yield "without sensor.local_input, a cabin that warms quickly behind a frozen reading is not noticed"
    if leds.follow_temperature and not config.led_sensor:
        yield "the LEDs' by_temperature tables cannot be followed without a [led_sensor] table"
    if config.led_sensor and leds.max_c is None:
        yield "[led_sensor] is read, but without leds.max_c nothing protects the LEDs from heat"
    rated_w = optical_limits_w(config.dmd, config.optics)
    for limit, most_w in allowed_w(config).items():
        if most_w < leds.full_w <= rated_w[limit]:
            yield (
                f"the {limit.label} limit holds the light to {most_w:.4g} W, because the LEDs may be "
                f"{led_margin(config):.2f} times as strong as their curves; see leds.tolerance_pct and leds.cold_gain"
            )
        unknown_cold = not leds.follow_temperature and "cold_gain" not in leds.model_fields_set
        if limit is not Limit.RATING and unknown_cold and most_w < _COLD_GAIN * leds.full_w:
            yield (
                f"cold LEDs are brighter and may break the {limit.label} limit; "
                "set leds.cold_gain, or calibrate at several temperatures"
            )
