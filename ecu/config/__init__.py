"""The config file's model."""

from typing import Any, Self

from pydantic import Field, model_validator

from ecu.config.base import ConfigPath, Section
from ecu.config.can import CanConfig
from ecu.config.hardware import BoardConfig, ChipsetConfig, FanConfig, LedSensorConfig, SensorConfig
from ecu.config.light import DLP3944, DmdConfig, GovernorConfig, LedsConfig, OpticsConfig, StartupConfig
from ecu.config.mqtt import MqttConfig
from ecu.config.parts import check_part
from ecu.config.per_vehicle import PerVehicleConfig
from ecu.config.picture import PictureConfig
from ecu.config.required import missing_anywhere
from ecu.config.thermal import SLOWEST_SENSOR_S, ThermalConfig
from ecu.config.uds import UdsConfig

SENSOR_MARGIN_K = 2.0  # the TMP411's tolerance, a whole-degree reading and room to regulate

# DLP3944-Q1 figures for which a smaller value is the more cautious one.
_CAUTIOUS_DOWNWARDS = {
    "max_array_c",
    "max_unpowered_c",
    "area_cm2",
    "max_uv_mw_per_cm2",
    "critical_area_cm2",
    "max_overfill_mw_per_mm2",
}


class Config(Section):
    unit: str = Field(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$", description="This projector's name in topics and logs."
    )
    state_dir: ConfigPath | None = Field(
        None, description="Where data is kept. Default: systemd's $STATE_DIRECTORY. Required on a real board."
    )
    chipset: ChipsetConfig
    board: BoardConfig
    sensor: SensorConfig
    dmd: DmdConfig
    optics: OpticsConfig = OpticsConfig()
    leds: LedsConfig
    led_sensor: LedSensorConfig | None = None
    governor: GovernorConfig = GovernorConfig()
    thermal: ThermalConfig = ThermalConfig()
    fan: FanConfig | None = None
    startup: StartupConfig = StartupConfig()
    picture: PictureConfig = PictureConfig()
    can: CanConfig | None = None
    uds: UdsConfig = UdsConfig()
    mqtt: MqttConfig | None = None
    per_vehicle: PerVehicleConfig = PerVehicleConfig()

    @property
    def target_c(self) -> float:
        chosen_c = self.governor.target_c
        return self.dmd.max_array_c - SENSOR_MARGIN_K if chosen_c is None else chosen_c

    @model_validator(mode="before")
    @classmethod
    def _data_sheet_defaults(cls, data: Any) -> Any:
        match data:
            case {"chipset": {"controller": "dlpc431"}} if isinstance(data.get("dmd", {}), dict):
                data = {**data, "dmd": DLP3944.model_dump(exclude_none=True) | data.get("dmd", {})}
        match data:  # nobody knows how often a real DLPC431 refreshes its reading
            case {"chipset": {"controller": "dlpc431"}, "sensor": {"route": "controller"}, "board": dict(board)} if (
                board.get("kind") != "simulated" and isinstance(data.get("thermal", {}), dict)
            ):
                data = {**data, "thermal": {"sensor_period_s": SLOWEST_SENSOR_S} | data.get("thermal", {})}
        return data

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if missing := list(missing_anywhere(self.model_dump(exclude_unset=True))):
            raise ValueError("\n".join(f"{key}: {advice}" for key, advice in missing))
        if self.chipset.controller == "dlpc431":
            self._check_dlp3944()
        else:
            self._check_other_dmd()
        if self.led_sensor:
            self.led_sensor.check(self.chipset.controller, self.sensor)
        check_part(self.chipset.controller, self.picture, self.leds)
        lowest_c, highest_c = self.dmd.min_array_c + 15, self.dmd.max_array_c - SENSOR_MARGIN_K
        if not lowest_c <= self.target_c <= highest_c:
            raise ValueError(
                f"governor.target_c must be from {lowest_c:g} to {highest_c:g} °C: "
                f"the DMD is rated to {self.dmd.max_array_c:g} °C and the sensor has a tolerance"
            )
        return self

    def _check_dlp3944(self) -> None:
        if self.dmd.heat_w_per_lm:
            raise ValueError("the DLP3944-Q1's absorption follows from optics.on_array_pct; remove dmd.heat_w_per_lm")
        if self.dmd.absorption and self.dmd.absorption < (black := self.optics.dlp3944_absorption(mirrors_on=0.0)):
            raise ValueError(f"dmd.absorption is less safe than the {black:.4g} that optics.on_array_pct gives")
        for key, rated in DLP3944.model_dump(exclude_none=True).items():
            value = getattr(self.dmd, key)
            if value > rated if key in _CAUTIOUS_DOWNWARDS else value < rated:
                raise ValueError(f"dmd.{key} = {value:g} is less safe than the DLP3944-Q1 data sheet's {rated:g}")

    def _check_other_dmd(self) -> None:
        if self.dmd.array_to_diode_k_per_w is not None or self.sensor.route == "tmp411":
            raise ValueError(f"the {self.chipset.controller}'s DMD has no diode; measure TP1 by controller or hwmon")
        if self.sensor.c_per_count is not None:
            raise ValueError("sensor.c_per_count is for the dlpc431 only")
