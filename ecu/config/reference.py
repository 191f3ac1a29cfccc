"""The simulated boards that `demo`, `simulate` and `calc` use by default."""

from typing import Any

from ecu.config import Config
from ecu.config.hardware import ControllerName

_FULL_CODE = 896


def example_led(full_w: float, share: float, droop: float) -> dict[str, Any]:
    """An invented LED whose efficiency falls with current. It gives its share of `full_w` at code 896."""
    curve = []
    for code in (*range(0, 1023, 128), 1023):
        drive = code / _FULL_CODE
        curve.append([code, round(full_w * share * drive * (1 + droop) / (1 + droop * drive), 4)])
    return {"share": share, "curve": curve}


def example_leds(full_w: float) -> dict[str, Any]:
    return {
        "full_w": full_w,
        "red": example_led(full_w, 0.30, 0.5),
        "green": example_led(full_w, 0.45, 0.7),
        "blue": example_led(full_w, 0.25, 0.2),
    }


_BOARDS: dict[str, dict[str, Any]] = {
    "dlpc431": {  # the worked examples of the DLP3944-Q1 data sheet, 6.6 to 6.8
        "chipset": {"controller": "dlpc431", "command_set": "dlpc84xx"},
        "sensor": {"route": "controller", "c_per_count": 1.0},
        "optics": {
            "on_array_pct": 90.0,
            "overfill_pct": 16.3,
            "uv_ratio": 0.00021,
            "aperture_pct": 0.312,
            "aperture_lit_pct": 25.0,
        },
        "leds": example_leds(12.1),
    },
}


def reference_settings(controller: ControllerName = "dlpc431", **changes: Any) -> dict[str, Any]:
    """The board as TOML would give it. A table among `changes` is merged into the board's table of that name."""
    settings: dict[str, Any] = {"unit": "demo", "board": {"kind": "simulated"}, **_BOARDS[controller]}
    for key, value in changes.items():
        settings[key] = settings.get(key, {}) | value if isinstance(value, dict) else value
    return settings


def reference_config(controller: ControllerName = "dlpc431", **changes: Any) -> Config:
    return Config.model_validate(reference_settings(controller, **changes))
