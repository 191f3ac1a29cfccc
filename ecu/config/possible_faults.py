"""Which trouble codes can occur on a unit. Only those are listed to a tester, in the PDX and in its reference."""

from ecu.config import Config
from ecu.config.can import CanConfig
from ecu.model.faults import Fault

_DLPC431_ONLY = {fault for fault in Fault if fault.name.startswith("PMIC_")} - {Fault.PMIC_SUPPLY_LOW} | {
    Fault.CONTROLLER_HOT,
    Fault.CONTROLLER_PORT,
    Fault.DMD_PARK,
    Fault.VIDEO_LOST,
}
_REQUEST = {"power_request", "brightness_request_pct"}
_VEHICLE = {"ignition", "supply_v", "ambient_lx"}
_ONLY_MAPPED = {"cabin_c", "odometer_km", "speed_kph"}


def possible_faults(config: Config) -> frozenset[Fault]:
    """A fault is possible unless a line here rules it out. One that occurs all the same is recorded and listed."""
    chipset, route = config.chipset, config.sensor.route
    dlpc431 = chipset.controller == "dlpc431"
    reads_sensor_chip = {"controller": dlpc431, "tmp411": True, "hwmon": config.sensor.local_input is not None}[route]
    needs: list[tuple[bool, set[Fault]]] = [
        (dlpc431, _DLPC431_ONLY),
        (chipset.video_lock, {Fault.VIDEO_LOST}),
        (chipset.pmic != "dlpa3082", {Fault.PMIC_ILLUMINATION}),
        (route == "tmp411", {Fault.WRONG_SENSOR}),
        (not dlpc431 or route != "controller", {Fault.DIODE_OPEN}),  # the DLPC431 passes on no such flag
        (reads_sensor_chip, {Fault.DIODE_IMPLAUSIBLE, Fault.POOR_COOLING}),  # both compare the DMD with it
        (config.fan is not None, {Fault.FAN_STALLED}),
        (config.led_sensor is not None, {Fault.LED_HOT, Fault.LED_THERMISTOR}),
        (receives(config, *_REQUEST), {Fault.REQUEST_TIMEOUT}),
        (receives(config, *_VEHICLE, *_ONLY_MAPPED), {Fault.VEHICLE_TIMEOUT}),
        (receives(config, *_REQUEST, *_VEHICLE, *_ONLY_MAPPED), {Fault.E2E_CRC, Fault.E2E_COUNTER}),
        (receives(config, "supply_v"), {Fault.SUPPLY_LOW, Fault.SUPPLY_HIGH}),
    ]
    return frozenset(Fault).difference(*(faults for met, faults in needs if not met))


def receives(config: Config, *signals: str) -> bool:
    """Whether any of these signals reaches the unit, in a built-in frame or mapped from the vehicle's own."""
    can = config.can or CanConfig()
    received = set(can.signals)
    for frame, names in (("request", _REQUEST), ("vehicle", _VEHICLE)):
        if frame not in can.unused_frames and names.isdisjoint(can.signals):  # one mapped signal retires the frame
            received |= names
    return not received.difference(can.absent).isdisjoint(signals)
