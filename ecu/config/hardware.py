"""Which chips are fitted and how they are wired."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ecu.config.base import ConfigPath, Section

ControllerName = Literal["dlpc431", "dlpc3439", "dlpc3470", "dlpc3479", "dlpc1438"]
I2cAddress = Annotated[int, Field(ge=0x08, le=0x77)]


class ChipsetConfig(Section):
    controller: ControllerName = Field(description="The display controller.")
    command_set: Literal["dlpc84xx"] | None = Field(
        None, description="Required for the DLPC431, whose command set is inferred from the DLPC84xx."
    )
    command_file: ConfigPath | None = Field(
        None, description="DLPC431: a TOML file that corrects the address, opcodes and scales."
    )
    address: I2cAddress | None = Field(None, description="7-bit I2C address, if not the command set's 0x1B.")
    pmic: Literal["dlpa3085", "dlpa3082"] = Field("dlpa3085", description="DLPC431: the PMIC.")
    checksums: bool = Field(True, description="DLPC431: add a checksum to each request.")
    accept_eeprom_writes: bool = Field(
        False, description="DLPC431: light although the firmware will not stop storing each LED code in an EEPROM."
    )
    video_lock: bool = Field(True, description="DLPC431: go dark while external video is not locked.")
    boot_timeout_s: float = Field(5.0, ge=0.5, le=30, description="Longest wait for HOST_IRQ.")
    shortest_pulse_s: float = Field(
        0.2, ge=0.2, le=5, description="Least time that PROJ_ON stays high or low. For the DLPC431 it is inferred."
    )
    park_s: float = Field(
        0.05, ge=0.05, le=2, description="From PROJ_ON low until the supply may go. For the DLPC431 it is inferred."
    )
    rest_after_s: float | None = Field(
        None,
        ge=0,
        description="Rest the mirrors after this long without light; 0 is never. Default: 60, or 600 on the DLPC1438.",
    )
    controller_id: int | None = Field(None, ge=0, description="Refuse a controller that reports another ID.")
    dmd_id: int | None = Field(
        None, ge=0, description="Refuse a DMD that reports another ID. Required on a real board."
    )
    allow_firmware_update: bool = Field(
        False, description="Allow firmware updates. On a DLPC34xx a power cut during one is fatal."
    )
    firmware_key_file: ConfigPath | None = Field(
        None, description="A public key in PEM form, which updates need. An image must end in its signature."
    )
    allow_unsigned_firmware: bool = Field(False, description="Do without that key, and write any image.")
    assume_standstill: bool = Field(
        False, description="Write firmware or patterns in a vehicle whose `speed_kph` is not mapped."
    )

    @model_validator(mode="after")
    def _suits_the_controller(self) -> Self:
        if self.controller != "dlpc431" and (self.command_set or self.command_file):
            raise ValueError(f"command_set and command_file are for the dlpc431, not the {self.controller}")
        return self


class Line(Section):
    chip: ConfigPath = Field(description="GPIO character device, such as /dev/gpiochip0.")
    line: int = Field(ge=0, description="Line offset on that chip.")
    inverted: bool = Field(False, description="The board inverts the signal between host and chip.")


class BoardConfig(Section):
    kind: Literal["linux", "simulated"] = Field("linux", description="Real devices, or the built-in simulator.")
    i2c: ConfigPath | None = Field(None, description="The controller's bus, such as /dev/i2c-1.")
    io_timeout_s: float = Field(0.1, ge=0.02, le=2, description="Deadline of each I2C, GPIO and hwmon call.")
    i2c_max_bytes: int | None = Field(
        None, ge=36, description="Longest write that the adapter can make, such as 61 on a CP2112. Default: try it."
    )
    proj_on: Line | None = Field(None, description="Output that powers the chipset.")
    host_irq: Line | None = Field(None, description="Input that says the controller has booted.")
    sys_rdy: Line | None = Field(None, description="DLPC1438: input that says a layer may start.")
    print_active: Line | None = Field(None, description="DLPC1438: input that is high during a layer.")
    spi: ConfigPath | None = Field(None, description="DLPC1438 with FPGA: image port, such as /dev/spidev0.0.")
    spi_hz: int = Field(10_000_000, ge=100_000, le=125_000_000, description="Clock of that port.")
    without_vehicle: bool = Field(False, description="Run a real DLPC431 without [can], as on a bench.")
    scenario: str | None = Field(None, description="Simulated board: a scenario's name or file.")
    report_picture: bool = Field(False, description="Simulated board: a head unit reports the picture's level.")

    @field_validator("scenario")
    @classmethod
    def _beside_the_file(cls, scenario: str | None, info: ValidationInfo) -> str | None:
        folder = (info.context or {}).get("folder")
        return str(folder / scenario) if folder and scenario and (folder / scenario).is_file() else scenario

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if self.kind == "linux" and (self.scenario is not None or self.report_picture):
            raise ValueError('scenario and report_picture need kind = "simulated"')
        lines = [(pin.chip, pin.line) for pin in (self.proj_on, self.host_irq, self.sys_rdy, self.print_active) if pin]
        if len(set(lines)) < len(lines):
            raise ValueError("two signals name the same GPIO line")
        return self


class SensorConfig(Section):
    route: Literal["controller", "tmp411", "hwmon"] = Field(
        description="Through the controller (its thermistor input on a DLPC34xx), a TMP411 on our bus, or hwmon."
    )
    c_per_count: float | None = Field(
        None, gt=0, le=1, description="DLPC431 route controller: °C per count. Required, as it is unconfirmed."
    )
    min_c: float | None = Field(
        None,
        ge=-100,
        le=25,
        description="Where the reading clamps. Default: 0 or -64, as the sensor shows; none on a thermistor.",
    )
    i2c: ConfigPath | None = Field(None, description="Route tmp411: its bus, if not the controller's.")
    address: I2cAddress = Field(0x4C, description="Route tmp411: 7-bit address.")
    n_factor: float = Field(1.008, ge=0.707, le=1.747, description="Route tmp411: the diode's ideality factor.")
    input: ConfigPath | None = Field(None, description="Route hwmon: the DMD's temp*_input file; * may match one name.")
    local_input: ConfigPath | None = Field(
        None, description="Route hwmon: the sensor's own temp*_input file. Required on a real DLPC431."
    )
    therm_wired: bool = Field(
        True, description="Route hwmon: the sensor's THERM output cuts the light, so its limit must be safe."
    )
    shared: bool | None = Field(
        None,
        description="Route tmp411: the controller reads this chip too, so its settings are left alone. "
        "Required on a real board.",
    )
    ambient_input: ConfigPath | None = Field(
        None, description="A second thermometer near the DMD: its hwmon temp*_input file; * may match one name."
    )
    without_second_thermometer: bool = Field(
        False, description="Run a real board whose temperature is unknown while it is unpowered or very cold."
    )
    max_below_local_k: float = Field(
        40.0, ge=10, le=100, description="How much colder than the sensor chip the DMD can plausibly be."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.route == "hwmon" and self.input is None:
            raise ValueError('route = "hwmon" needs input')
        return self


class LedSensorConfig(Section):
    """A thermistor at the LEDs."""

    route: Literal["controller", "hwmon"] = Field(description="The controller's thermistor input, or hwmon.")
    c_per_count: float | None = Field(
        None, gt=0, le=1, description="DLPC431 route controller: °C per count. Required; 0.1 on the DLPC8445."
    )
    input: ConfigPath | None = Field(None, description="Route hwmon: its temp*_input file; * may match one name.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.route == "hwmon") != (self.input is not None):
            raise ValueError('route = "hwmon" needs input, and no other route takes it')
        return self

    def check(self, controller: ControllerName, sensor: SensorConfig) -> None:
        """Raises ValueError if it does not suit the rest of the board."""
        scaled = controller == "dlpc431" and self.route == "controller"
        if scaled and self.c_per_count is None:
            raise ValueError("led_sensor.c_per_count is required: the DLPC431's thermistor unit is unconfirmed")
        if not scaled and self.c_per_count is not None:
            raise ValueError('led_sensor.c_per_count is only for route = "controller" on a dlpc431')
        if controller != "dlpc431" and self.route == sensor.route == "controller":
            raise ValueError(f"the {controller} has one thermistor input, and [sensor] uses it; read one by hwmon")


class FanConfig(Section):
    pwm: ConfigPath = Field(description="hwmon pwm* file; * may match one name.")
    tachometer: ConfigPath = Field(description="hwmon fan*_input file.")
    min_pct: float = Field(25.0, ge=1, le=100, description="Drive while the chipset is powered and cool.")
    stall_rpm: int = Field(200, ge=1, description="Slower than this while driven is a stall.")
