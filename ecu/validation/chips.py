"""The rules for the chipset, its thermometers and its thermal model."""

from collections.abc import Iterator
from typing import Any

from ecu.config import Config
from ecu.config import thermal as promised
from ecu.config.hardware import SensorConfig
from ecu.config.load import Loaded
from ecu.control.operating_range import has_second_thermometer
from ecu.validation.findings import Finding, choice, unreadable, warning

_TRUSTED = "lies outside the promised range on its unsafe side. If it is wrong, a frozen reading can overheat the DMD"
# By key: the values that protect less than the default, and what they give up.
_LESS_PROTECTION: dict[str, tuple[Any, str]] = {
    "chipset.video_lock": (lambda on: not on, "the light stays on without a video signal"),
    "chipset.rest_after_s": (lambda seconds: seconds == 0, "the mirrors never rest in the dark, which ages them"),
    "chipset.accept_eeprom_writes": (bool, "LED codes may wear the controller's EEPROM out, and light its next boot"),
    "sensor.therm_wired": (lambda wired: not wired, "nothing cuts the light while the host is frozen"),
    "sensor.max_below_local_k": (
        lambda k: k > SensorConfig.model_fields["max_below_local_k"].default,
        "a diode that reads far too low is found later",
    ),
    "sensor.n_factor": (
        lambda factor: factor > SensorConfig.model_fields["n_factor"].default,
        "it lowers every reading, by 3.7 K for each 0.01 at the limit. It must be the diode's true factor",
    ),
    "governor.pmic_warning_pct": (lambda pct: pct > 50, "a PMIC that warns of heat or a low supply gets less relief"),
    "fan.stall_rpm": (lambda rpm: rpm < 200, "a fan that hardly turns sets no code"),
}
_MEASURED_OUTSIDE_THE_RANGE: dict[str, Any] = {  # a tenth more allows for `tune`'s error
    "sink_k_per_w": lambda k_per_w: k_per_w < 0.9 * promised.LEAST_SINK_K_PER_W,
    "sink_j_per_k": lambda j_per_k: j_per_k > 1.1 * promised.MOST_SINK_J_PER_K,
    "light_gain": lambda gain: gain < 0.9 * promised.LEAST_LIGHT_GAIN,
    "die_s": lambda seconds: seconds > 1.1 * promised.SLOWEST_DIE_S,
    "sensor_chip_k": lambda k: k > 1.1 * promised.MOST_CHIP_K,
    "sensor_chip_coupling": lambda share: share > 1.1 * promised.MOST_CHIP_COUPLING,
    "fan_gain": lambda gain: gain > promised.MOST_SINK_K_PER_W / promised.LEAST_SINK_K_PER_W,
}


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    for key, (weakens, effect) in _LESS_PROTECTION.items():
        table, name = key.split(".")
        value = getattr(getattr(config, table), name, None)
        if value is not None and weakens(value):
            yield choice(key, effect)
    if config.chipset.controller == "dlpc431":
        yield from _of_the_dlpc431(config)
    if config.sensor.without_second_thermometer and not has_second_thermometer(config):
        yield choice(
            "sensor.without_second_thermometer",
            f"the DMD may be powered above {config.dmd.max_array_c:g} °C to read its temperature, "
            f"and lit below {config.dmd.min_array_c:g} °C if its reading does not go that low",
        )
    if config.thermal.measured:
        outside = (key for key, is_so in _MEASURED_OUTSIDE_THE_RANGE.items() if is_so(getattr(config.thermal, key)))
        yield from (choice(f"thermal.{key}", _TRUSTED) for key in outside)
    else:
        yield warning(
            "thermal",
            "the cooling is not measured, so the governor assumes the worst board, and the picture is dimmer at the "
            "thermal limit than it need be; run `dlp-ecu tune`",
        )


def _of_the_dlpc431(config: Config) -> Iterator[Finding]:
    from ecu.chips.dlpc84xx.commands import load_corrections

    chipset, sensor = config.chipset, config.sensor
    yield from unreadable("chipset.command_file", lambda: load_corrections(chipset.command_file))
    if not chipset.checksums:
        yield choice("chipset.checksums", "the controller cannot tell a damaged command from a good one")
    if sensor.route != "controller" and not (sensor.route == "tmp411" and sensor.shared):
        yield choice(
            "sensor.route",
            "the data sheet says that the DLPC431 itself must read the diode, to adjust the DMD's timing. "
            "If it reads this same chip, the chip's settings change under the firmware",
        )
    if sensor.min_c is not None and sensor.min_c < 0 and (sensor.route != "tmp411" or sensor.shared):
        yield choice("sensor.min_c", "if the reading stops at 0 °C after all, a DMD that is too cold is lit")
