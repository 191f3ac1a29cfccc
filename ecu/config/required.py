"""Keys that are required because of other keys. They are looked for in the raw data, so that all are named at once."""

from collections.abc import Iterator, Mapping
from typing import Any

from ecu.config.light import DLP3944

Missing = tuple[str, str]  # a dotted key, and what to write
_STANDARD_FLOOR_C, _EXTENDED_FLOOR_C = 0.0, -64.0  # the bottom of a TMP411's two ranges
_OPTICS_BY_RATING = {
    "max_uv_mw_per_cm2": ("overfill_pct", "uv_ratio"),
    "max_overfill_mw_per_mm2": ("aperture_pct", "aperture_lit_pct"),
}


class _Data:
    """It has not been validated, so any value can be of any type."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self._data = data
        self.automotive = self["chipset.controller"] == "dlpc431"
        self.real = self["board.kind"] in (None, "linux")

    def __getitem__(self, key: str) -> Any:
        found: Any = self._data
        for name in key.split("."):
            found = found.get(name) if isinstance(found, Mapping) else None
        return found

    def lacks(self, needs: Mapping[str, str]) -> Iterator[Missing]:
        return ((key, f"is required. {advice}") for key, advice in needs.items() if self[key] is None)


def missing_anywhere(raw: Mapping[str, Any]) -> Iterator[Missing]:
    """What no command can work without."""
    data, needs = _Data(raw), {}
    if data.real:
        needs["board.i2c"] = 'Name the controller\'s bus, such as "/dev/i2c-1".'
        for pin in ("proj_on", "host_irq"):
            needs[f"board.{pin}"] = 'Name its GPIO line, such as { chip = "/dev/gpiochip0", line = 17 }.'
    if data.automotive:
        needs["chipset.command_set"] = (
            'No DLPC431 command guide is public; write "dlpc84xx" to accept the inferred one.'
        )
        needs["optics.on_array_pct"] = "Take it from your optical model."
        if data["sensor.route"] == "controller":
            needs["sensor.c_per_count"] = "The DLPC431's temperature unit is unconfirmed; `dlp-ecu probe` checks yours."
    elif data["chipset.controller"] is not None:
        needs["dmd.max_incident_w"] = "Take it from the fitted DMD's data sheet."
        if data["dmd.heat_w_per_lm"] is None:
            needs["dmd.absorption"] = "Take it, or heat_w_per_lm in its place, from the fitted DMD's data sheet."
    for rating, keys in _OPTICS_BY_RATING.items():
        if data.automotive or data[f"dmd.{rating}"] is not None:
            needs |= {f"optics.{key}": f"dmd.{rating} rests on it. Take it from your optical model." for key in keys}
    if data["led_sensor"] is not None:
        needs["leds.max_c"] = "Write the most that the LEDs' thermistor may read, or nothing protects them from heat."
    elif data["leds.max_c"] is not None or any(data[f"leds.{led}.by_temperature"] for led in ("red", "green", "blue")):
        needs["led_sensor"] = "leds.max_c and by_temperature need this table, which says where the thermistor is read."
    return data.lacks(needs)


def missing_to_run(raw: Mapping[str, Any]) -> Iterator[Missing]:
    """What only the integrator knows, and a real board must not be powered without."""
    data, needs = _Data(raw), {}
    if not data.real:
        return iter(())
    route = data["sensor.route"]
    needs["chipset.dmd_id"] = "The limits hold for one DMD. Copy its ID from `dlp-ecu probe --unfinished`."
    if not (
        _sees_the_range_unpowered(data) or data["can.signals.cabin_c"] or data["sensor.without_second_thermometer"]
    ):
        needs["sensor.ambient_input"] = (
            "Without a second thermometer, the DMD is powered and may be lit outside its temperature range. Name one, "
            "or map cabin_c under [can.signals], or accept that with sensor.without_second_thermometer = true."
        )
    if route == "tmp411":
        needs["sensor.shared"] = "Write true if the controller reads this chip too, and false if it is ours to set up."
    if route == "hwmon" and data.automotive:
        needs["sensor.local_input"] = "Name the sensor chip's own temp*_input file, which shows a warming cabin."
    if data["dmd.heat_w_per_lm"] is not None:
        needs["optics.screen_lm_per_w"] = "It turns dmd.heat_w_per_lm into heat. Take it from your optical model."
    if data.automotive and not data["board.without_vehicle"]:
        needs["can"] = "The unit must hear the ignition and the supply. On a bench, write board.without_vehicle = true."
    if data["thermal.measured"]:
        keys = ["sink_k_per_w", "sink_j_per_k", *["fan_gain"] * (data["fan"] is not None)]
        keys += ["light_gain", "sensor_chip_k"] * data.automotive
        needs |= {f"thermal.{key}": "With measured = true, copy the whole table that `tune` wrote." for key in keys}
    return data.lacks(needs)


def _sees_the_range_unpowered(data: _Data) -> bool:
    route, floor_c, coldest_c = data["sensor.route"], data["sensor.min_c"], data["dmd.min_array_c"]
    if not isinstance(floor_c, int | float):
        floor_c = _EXTENDED_FLOOR_C if route == "tmp411" and not data["sensor.shared"] else _STANDARD_FLOOR_C
    coldest_c = coldest_c if isinstance(coldest_c, int | float) else DLP3944.min_array_c
    return bool(route != "controller" and floor_c < coldest_c)
