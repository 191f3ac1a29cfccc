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


def _example_board(part: ControllerName, full_w: float, electrical_w: float, k_per_w: float) -> dict[str, Any]:
    """Example values only. No limit here comes from a DMD's data sheet, and none may guard a real one."""
    return {
        "chipset": {"controller": part},
        "sensor": {"route": "controller", "min_c": -40.0},
        "dmd": {
            "min_array_c": -20.0,
            "max_array_c": 70.0,
            "electrical_w": electrical_w,
            "array_to_ceramic_k_per_w": k_per_w,
            "max_incident_w": round(1.6 * full_w, 3),
        }
        | ({"absorption": 0.8} if part == "dlpc1438" else {"heat_w_per_lm": 0.00266}),
        "leds": example_leds(full_w),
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
    "dlpc3439": _example_board("dlpc3439", 5.0, 0.25, 1.1),
    "dlpc3470": _example_board("dlpc3470", 0.6, 0.07, 7.9),
    "dlpc3479": _example_board("dlpc3479", 5.0, 0.25, 1.1),
    "dlpc1438": _example_board("dlpc1438", 2.0, 0.15, 2.0)
    | {
        "board": {
            "kind": "simulated",
            "sys_rdy": {"chip": "/dev/gpiochip0", "line": 2},
            "print_active": {"chip": "/dev/gpiochip0", "line": 3},
            "spi": "/dev/spidev0.0",
        },
        "leds": {"full_w": 2.0, "blue": example_led(2.0, 1.0, 0.2)},
        "picture": {"source": "test_pattern"},  # in print mode there would be no light to watch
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
