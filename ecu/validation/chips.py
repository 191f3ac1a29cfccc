"""Warnings of `check config` about a config that works, but leaves the chips less protected than they could be."""

from collections.abc import Iterator

from ecu.chips.dlpc84xx.commands import load_corrections
from ecu.config import Config
from ecu.config.load import Loaded
from ecu.config.parts import has, rest_after_s
from ecu.control.operating_range import has_second_thermometer
from ecu.sim.scenario import load_scenario
from ecu.validation.findings import Finding, unreadable, warning


def chip_warnings(config: Config) -> Iterator[str]:
    chipset = config.chipset
    if chipset.controller == "dlpc431":
        yield from _sensor_warnings(config)
        if not chipset.checksums:
            yield (
                "chipset.checksums is off, so the controller cannot tell a damaged command from a good one; "
                "turn it on if `dlp-ecu probe` says that it works"
            )
    if has(chipset.controller, "standby mode") and chipset.rest_after_s is None and not rest_after_s(chipset):
        yield (
            "the mirrors do not rest after a print, which shortens their life; set chipset.rest_after_s to more than "
            "the longest pause between two layers, or to 0 to accept that"
        )


def _sensor_warnings(config: Config) -> Iterator[str]:
    sensor, dmd = config.sensor, config.dmd
    if sensor.route != "controller" and not (sensor.route == "tmp411" and sensor.shared):
        effect = (
            "the kernel's driver changes its rate"
            if sensor.route == "hwmon"
            else "set sensor.shared = true, or dlp-ecu changes its range"
        )
        yield (
            f'sensor.route = "{sensor.route}": the data sheet says that the DLPC431 itself must read the diode, to '
            f"adjust the DMD's timing. If it reads this same chip, {effect} under the firmware"
        )
    if has_second_thermometer(config):
        return
    risks = []
    if sensor.route == "controller":
        risks.append(f"is powered now and then above {dmd.max_array_c:g} °C to read its temperature")
    if (sensor.route != "tmp411" or sensor.shared) and (sensor.min_c is None or sensor.min_c >= dmd.min_array_c):
        risks.append(f"can be lit below {dmd.min_array_c:g} °C, since its reading may stop at {sensor.min_c or 0:g} °C")
    if risks:
        yield (
            f"there is no second thermometer, so the DMD {' and '.join(risks)}; "
            "set sensor.ambient_input, or map cabin_c under [can.signals]"
        )


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    yield from unreadable("chipset.command_file", lambda: load_corrections(config.chipset.command_file))
    if scenario := config.board.scenario:
        yield from unreadable("board.scenario", lambda: load_scenario(scenario))
    yield from (warning("chipset", text) for text in chip_warnings(config))
