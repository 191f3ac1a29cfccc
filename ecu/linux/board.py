"""Opens the devices that a config names."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import get_args

from ecu.chips.board import Board, InputPin
from ecu.config import Config
from ecu.linux.devices import NotThere
from ecu.linux.gpio import open_pins
from ecu.linux.hwmon import open_fan, open_gauge, open_thermometer
from ecu.linux.i2c import open_i2c
from ecu.linux.park import Pin, Wiring, remember
from ecu.linux.spi import open_spi
from ecu.model.errors import InputError

log = logging.getLogger(__name__)

WAIT_VARIABLE = "DLP_ECU_DEVICE_WAIT_S"
_USUAL_ADDRESS = 0x1B
_BUSY_WAIT_S = 0.5


@contextmanager
def open_board(config: Config, *, probing: bool = False) -> Iterator[Board]:
    """PROJ_ON is low on entry and after exit. Raises InputError, which names the setting to look at.

    A probe stays dark and reports the board's doubts itself.
    """
    deadline_s = time.monotonic() + _device_wait_s()
    reported = ""
    with ExitStack() as stack:
        while True:
            try:
                board = _open(config, stack, probing)
                break
            except NotThere as error:
                if time.monotonic() >= deadline_s:
                    raise
                if reported != str(error):
                    reported = str(error)
                    log.info("waiting for a device: %s", reported)
            stack.close()
            time.sleep(0.2)
        for doubt in board.doubts:
            log.warning("%s", doubt)
        remember(wiring(config), config.state_dir)
        yield board


def wiring(config: Config) -> Wiring:
    chipset, proj_on, host_irq = config.chipset, config.board.proj_on, config.board.host_irq
    assert proj_on and host_irq
    wait_s = chipset.boot_timeout_s
    if chipset.controller == "dlpc431":  # its HOST_IRQ says the same of a hung command, with the light on
        wait_s = min(wait_s, _BUSY_WAIT_S)
    return Wiring(
        Pin(proj_on.chip, proj_on.line, proj_on.inverted),
        Pin(host_irq.chip, host_irq.line, host_irq.inverted == _controller(config)[1]),
        wait_s,
        chipset.shortest_pulse_s,
        chipset.park_s,
    )


def _controller(config: Config) -> tuple[int, bool]:
    """Its address, and whether HOST_IRQ is high once it is ready."""
    if config.chipset.controller != "dlpc431":
        return config.chipset.address or _USUAL_ADDRESS, False
    from ecu.chips.dlpc84xx.commands import Corrections, load_corrections

    try:
        corrections = load_corrections(config.chipset.command_file)
    except InputError:  # the driver reports it, and `park` must work all the same
        corrections = Corrections()
    return config.chipset.address or corrections.address, corrections.host_irq_ready_high


def _device_wait_s() -> int:
    """The service starts early in a boot, perhaps before udev has made its devices."""
    text = os.environ.get(WAIT_VARIABLE) or "0"
    if not text.isdecimal():
        raise InputError(f"${WAIT_VARIABLE} must be a whole number of seconds, not {text!r}")
    return int(text)


def _open(config: Config, stack: ExitStack, probing: bool) -> Board:
    board, sensor, timeout_s = config.board, config.sensor, config.board.io_timeout_s
    assert board.proj_on and board.i2c, "only for a real board"
    inputs = {pin: line for pin in get_args(InputPin) if (line := getattr(board, pin))}

    # The pins open first, which turns a second daemon away before it touches anything, and they close first too.
    with ExitStack() as pin_stack:
        pins = pin_stack.enter_context(open_pins(board.proj_on, inputs, timeout_s, config.chipset.park_s))
        address, _ = _controller(config)
        host_irq = partial(pins.level, "host_irq")
        i2c = sensor_i2c = stack.enter_context(open_i2c("board.i2c", board.i2c, address, timeout_s, host_irq))
        hwmon = fan = spi = led = ambient = None
        if sensor.route == "tmp411" and sensor.i2c and sensor.i2c.resolve() != board.i2c.resolve():
            sensor_i2c = stack.enter_context(open_i2c("sensor.i2c", sensor.i2c, sensor.address, timeout_s, host_irq))
        elif sensor.route == "tmp411":
            i2c.claim(sensor.address)
        if sensor.route == "hwmon" and sensor.input:
            hwmon = stack.enter_context(open_thermometer(sensor.input, sensor.local_input, timeout_s))
        if sensor.ambient_input:
            ambient = stack.enter_context(open_gauge("sensor.ambient_input", sensor.ambient_input, timeout_s))
        if config.led_sensor and config.led_sensor.input:
            led = stack.enter_context(open_gauge("led_sensor.input", config.led_sensor.input, timeout_s))
        if config.fan:
            fan = stack.enter_context(open_fan(config.fan.pwm, config.fan.tachometer, timeout_s))
        if board.spi:
            spi = stack.enter_context(open_spi(board.spi, board.spi_hz, timeout_s))
        stack.enter_context(pin_stack.pop_all())
    doubts = tuple(_trip_point_doubts(config, hwmon.trip_points_c, probing)) if hwmon else ()
    return Board(i2c, pins, sensor_i2c, hwmon, fan, spi, led, ambient, doubts)


def _trip_point_doubts(config: Config, trip_points_c: dict[str, float], probing: bool) -> Iterator[str]:
    """The kernel writes no limit, so a TMP411's THERM output trips at 85 °C, or at 21 °C in the extended range."""
    rated_c = config.dmd.max_array_c
    for key, trip_c in trip_points_c.items() if config.sensor.therm_wired else ():
        if trip_c < config.target_c:
            effect = f"would trip in normal use, which reaches {config.target_c:g} °C"
        elif trip_c > rated_c and key == "sensor.input":
            effect = f"would not trip at the DMD's rating of {rated_c:g} °C"
        else:
            continue
        doubt = (
            f"{key}: its temp*_crit is {trip_c:g} °C, so the sensor's THERM output {effect}. Have a udev rule write "
            f"{rated_c * 1000:.0f} there, or set sensor.therm_wired = false if that output is not wired"
        )
        if trip_c > rated_c and not probing:
            raise InputError(doubt)
        yield doubt
