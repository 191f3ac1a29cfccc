"""The commented config that `init` writes."""

from ecu.config.hardware import ControllerName
from ecu.config.parts import has

_START = """\
# dlp-ecu config for a {name}. docs/config.md lists every key; docs/bring-up.md has the steps.
# Replace each value marked EXAMPLE with your board's and delete the mark.
# Then run: dlp-ecu check config FILE

unit = "{unit}"  # this projector's name in topics and logs
# state_dir = "state"  # only outside the service, which has /var/lib/dlp-ecu/NAME

[chipset]
controller = "{controller}"
# dmd_id =  # FILL IN: what `dlp-ecu probe --unfinished` reports
"""
_DLPC431_CHIPSET = """\
# No DLPC431 command guide is public. This accepts the command set of its relative, the DLPC8445.
command_set = "dlpc84xx"
# command_file = "commands.toml"  # corrections to address, opcodes and scales
pmic = "dlpa3085"  # or "dlpa3082"
# address = 0x1A  # if the board straps it away from 0x1B
"""
_DLPC34XX_CHIPSET = """\
# address = 0x1D  # if the firmware does not use 0x1B
"""
_PRINTER_CHIPSET = """\
# rest_after_s = 600  # rest the mirrors after a print; keep it longer than any pause between layers
"""
_BOARD = """
[board]
kind = "linux"  # without hardware, start from `dlp-ecu init --simulated` instead
i2c = "/dev/i2c-1"  # EXAMPLE: `i2cdetect -l` lists the buses
# i2c_max_bytes = 61  # if the adapter has a limit, as a CP2112 does
# `gpioinfo` lists the lines. Add inverted = true where the board inverts one.
proj_on = { chip = "/dev/gpiochip0", line = 17 }  # EXAMPLE
host_irq = { chip = "/dev/gpiochip0", line = 27 }  # EXAMPLE
"""
_PRINTER_BOARD = """\
sys_rdy = { chip = "/dev/gpiochip0", line = 22 }  # EXAMPLE
print_active = { chip = "/dev/gpiochip0", line = 23 }  # EXAMPLE
# spi = "/dev/spidev0.0"  # layer images, if the FPGA is fitted
"""
_DLP3944 = """
[sensor]
route = "controller"  # the data sheet's wiring; or "tmp411" on the host's bus, or "hwmon"
c_per_count = 1.0  # EXAMPLE: the unit is unconfirmed, so compare `dlp-ecu probe` with a thermometer
# A second thermometer near the DMD keeps it unpowered outside its range. A mapped cabin_c can take its place.
ambient_input = "/sys/bus/i2c/devices/1-0048/hwmon/*/temp1_input"  # EXAMPLE

# The DLP3944-Q1's data sheet limits are built in. A [dmd] table can only tighten them.

[optics]  # from your optical model and spectrum; these are the data sheet's worked examples
on_array_pct = 90.0  # EXAMPLE: light on the array and its pond
overfill_pct = 16.3  # EXAMPLE: light outside the array
uv_ratio = 0.00021  # EXAMPLE: part of the power below 410 nm
aperture_pct = 0.312  # EXAMPLE: light on the aperture's critical area
aperture_lit_pct = 25.0  # EXAMPLE: part of that area which is lit
"""
_OTHER_DMD = """
[sensor]  # this DMD has no diode: the sensor must sit at test point TP1 on its ceramic
route = "controller"  # EXAMPLE: the controller's thermistor input; or "hwmon" with input
# input = "/sys/bus/i2c/devices/1-0048/hwmon/*/temp1_input"
# A second thermometer near the DMD keeps it unpowered outside its range.
ambient_input = "/sys/bus/i2c/devices/1-004a/hwmon/*/temp1_input"  # EXAMPLE

[dmd]  # dlp-ecu has no confirmed limits for this DMD; take them from its data sheet
# min_array_c =  # FILL IN: lowest array temperature in long-term operation
# max_array_c =  # FILL IN: highest, at your landed duty cycle
# electrical_w =  # FILL IN: electrical heat
# array_to_ceramic_k_per_w =  # FILL IN: thermal resistance from the array to TP1
# max_incident_w =  # FILL IN: most incident power, whatever the temperature
# absorption =  # FILL IN: heat per incident watt{lumen_form}
"""
_LUMEN_FORM = """; or give heat_w_per_lm instead

[optics]
# screen_lm_per_w = 261.0  # needed with heat_w_per_lm"""
_RUNNING = """
[governor]
# target_c = {target_c}  # hold the array cooler than the default, 2 K under its rating

# Once the LEDs are calibrated, `dlp-ecu tune` measures the board's cooling. Put the table that it writes here.

[startup]
power = false  # wait for a request before showing a picture

# [fan]
# pwm = "/sys/devices/platform/pwm-fan/hwmon/*/pwm1"
# tachometer = "/sys/devices/platform/pwm-fan/hwmon/*/fan1_input"

# [led_sensor]  # a thermistor at the LEDs; leds.max_c below then protects them
# route = "hwmon"
# input = "/sys/bus/i2c/devices/1-0049/hwmon/*/temp1_input"

[picture]
# source = "test_pattern"
# flip_long_axis = true

{vehicle}
# [uds]  # diagnostics run whenever there is a [can] table
# request_id = 0x7E0
# reply_id = 0x7E8

{mqtt}
# Replace everything below with what `dlp-ecu calibrate` prints. Every limit is held through
# these curves. The examples stop at a low code, so an uncalibrated board stays dim.
[leds]
full_w = {full_w}  # EXAMPLE: incident power at 100 % brightness
# max_c = 95.0  # the most that the LEDs' thermistor may read
# cold_gain = 1.4  # light of your coldest LEDs over their curves
"""
MQTT_EXAMPLE = """\
# [mqtt]  # needs a broker, such as mosquitto
# host = "127.0.0.1"
# port = 1883
# commands = false  # true obeys the command topic, as the dashboard's controls need
"""
_IN_A_VEHICLE = """\
[can]  # the unit stays off until it hears the vehicle; on a bench, add required = []
interface = "socketcan"
channel = "can0"
"""
_ON_A_BENCH = """\
# [can]
# interface = "socketcan"
# channel = "can0"
# required = []  # without a vehicle; otherwise the unit stays off until it hears one
"""
_LED = """
[leds.{colour}]
share = {share}  # EXAMPLE: its part of the power
curve = [[0, 0.0], [128, {watts:g}]]  # EXAMPLE: code, incident watts with this colour alone
"""


def template(controller: ControllerName, unit: str = "projector") -> str:
    automotive, printer = controller == "dlpc431", has(controller, "printing")
    full_w = 2.0 if automotive else 0.2
    shares = {"blue": 1.0} if printer else {"red": 0.3, "green": 0.45, "blue": 0.25}
    parts = [
        _START.format(name=controller.upper(), controller=controller, unit=unit),
        _DLPC431_CHIPSET if automotive else _DLPC34XX_CHIPSET + _PRINTER_CHIPSET * printer,
        _BOARD + _PRINTER_BOARD if printer else _BOARD,
        _DLP3944 if automotive else _OTHER_DMD.format(lumen_form="" if printer else _LUMEN_FORM),
        _RUNNING.format(
            target_c=95.0 if automotive else 35.0,
            vehicle=_IN_A_VEHICLE if automotive else _ON_A_BENCH,
            mqtt=MQTT_EXAMPLE,
            full_w=full_w,
        ),
        "# Name the table after the channel that drives your LED: red is LED 1, green 2, blue 3.\n" * printer,
        *(_LED.format(colour=colour, share=share, watts=full_w * share) for colour, share in shares.items()),
    ]
    return "".join(parts)
