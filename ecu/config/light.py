"""The DMD's limits, the optics and the LEDs."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ecu.config.base import Section
from ecu.model.values import MAX_LED_CODE

Code = Annotated[int, Field(ge=0, le=MAX_LED_CODE)]
LedCelsius = Annotated[float, Field(ge=-60, le=150)]


class DmdConfig(Section):
    """With a DLPC431 the DLP3944-Q1's figures are the defaults, and can only be tightened."""

    min_array_c: float = Field(ge=-55, description="Lowest array temperature in operation.")
    max_array_c: float = Field(le=125, description="Highest array temperature in operation.")
    max_unpowered_c: float | None = Field(None, description="Highest temperature without power. More sets a code.")
    electrical_w: float = Field(ge=0, description="Electrical heat.")
    array_to_ceramic_k_per_w: float = Field(gt=0, description="Thermal resistance from the array to TP1.")
    array_to_diode_k_per_w: float | None = Field(None, gt=0, description="The same to the diode, if there is one.")
    absorption: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Watt form: heat per incident watt. The DLP3944-Q1's own holds for "
        "light at 29° and f/2.0; set a higher one for other optics.",
    )
    heat_w_per_lm: float | None = Field(None, gt=0, le=0.01, description="Lumen form: heat per screen lumen.")
    max_incident_w: float | None = Field(None, gt=0, description="Most incident power, whatever the temperature.")
    area_cm2: float | None = Field(None, gt=0, description="Area of the array.")
    max_uv_mw_per_cm2: float | None = Field(None, gt=0, description="Most ultraviolet power density.")
    critical_area_cm2: float | None = Field(None, gt=0, description="Critical area of the window aperture.")
    max_overfill_mw_per_mm2: float | None = Field(None, gt=0, description="Most power density on that area.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_array_c < self.min_array_c + 20:
            raise ValueError("max_array_c must be at least 20 K above min_array_c")
        if self.absorption and self.heat_w_per_lm:
            raise ValueError("give absorption or heat_w_per_lm, not both")
        if self.max_uv_mw_per_cm2 and not self.area_cm2:
            raise ValueError("max_uv_mw_per_cm2 needs area_cm2")
        if self.max_overfill_mw_per_mm2 and not self.critical_area_cm2:
            raise ValueError("max_overfill_mw_per_mm2 needs critical_area_cm2")
        return self


DLP3944 = DmdConfig(  # data sheet 5.1, 5.4, 5.5, 5.10, 6.6 and 6.8
    min_array_c=-40,
    max_array_c=105,
    max_unpowered_c=125,
    electrical_w=0.5,
    array_to_ceramic_k_per_w=2.6,
    array_to_diode_k_per_w=0.1,
    area_cm2=0.87072 * 0.49184,
    max_uv_mw_per_cm2=10,
    critical_area_cm2=0.9802 * 0.050,
    max_overfill_mw_per_mm2=80,
)


class OpticsConfig(Section):
    """From the optical model and the measured spectrum. A key is required where a limit needs it."""

    on_array_pct: float | None = Field(None, gt=0, le=100, description="Light on the array and its pond.")
    overfill_pct: float | None = Field(None, ge=0, lt=100, description="Light outside the array.")
    uv_ratio: float | None = Field(None, ge=0, le=1, description="Part of the power below 410 nm, 0 to 1.")
    aperture_pct: float | None = Field(None, ge=0, le=100, description="Light on the aperture's critical area.")
    aperture_lit_pct: float | None = Field(None, gt=0, le=100, description="Part of that area which is lit.")
    screen_lm_per_w: float = Field(
        261.0,
        gt=0,
        le=683,
        description="Lumen form: screen lumens per incident watt. Required on a real board; "
        "the default is TI's example.",
    )
    content_on_pct: float = Field(
        30.0, ge=0, le=100, description="Wear record: the mirrors' mean time on, while no level is reported."
    )

    def dlp3944_absorption(self, mirrors_on: float) -> float:
        """Equations 4 and 5 of its data sheet, which assume light at 29° and f/2.0."""
        return 1.004 - (0.005235 + (0.007776 - 0.005235) * mirrors_on) * (self.on_array_pct or 100.0)


class LedConfig(Section):
    share: float = Field(gt=0, description="This colour's part of the white point's power, on any scale.")
    curve: tuple[tuple[Code, Annotated[float, Field(ge=0)]], ...] = Field(
        min_length=2, max_length=1024, description="[code, incident watts] pairs with this colour alone, rising."
    )
    max_code: Code = Field(MAX_LED_CODE, description="The highest code that the LED and its driver can take.")
    by_temperature: tuple[tuple[LedCelsius, Annotated[float, Field(ge=0.1, le=10)]], ...] = Field(
        (), max_length=32, description="[°C at the LEDs' thermistor, light over that of the curve] pairs, cold to hot."
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        for (code, watts), (next_code, next_watts) in pairwise(self.curve):
            if next_code <= code or next_watts <= watts:
                raise ValueError(f"curve must rise in code and watts, but [{next_code}, {next_watts}] does not")
        if self.max_code <= self.curve[0][0]:
            raise ValueError("max_code lies at or below the curve's first point")
        temperatures_c = [celsius for celsius, _ in self.by_temperature]
        if len(temperatures_c) == 1 or temperatures_c != sorted(set(temperatures_c)):
            raise ValueError("by_temperature needs two or more different temperatures, from cold to hot")
        return self


class LedsConfig(Section):
    full_w: float = Field(gt=0, description="Incident power at 100 % brightness.")
    calibrated_c: LedCelsius | None = Field(None, description="The LEDs' thermistor while the curves were measured.")
    max_c: LedCelsius | None = Field(
        None, description="The most that the LEDs' thermistor may read. The light falls to nothing over the last 15 K."
    )
    tolerance_pct: float = Field(
        10.0,
        ge=0,
        le=100,
        description="How much stronger than its curves the light may be. Every optical limit allows for it.",
    )
    cold_gain: float = Field(
        1.4,  # what LEDs with typical temperature coefficients give at -40 °C over 25 °C
        ge=1,
        le=5,
        description="Light of the coldest LEDs over the curves. Without by_temperature, "
        "every optical limit allows for it.",
    )
    looks: frozenset[Annotated[int, Field(ge=0, le=255)]] = Field(
        frozenset(), description="The looks for which the curves hold, besides the one that the firmware starts with."
    )
    red: LedConfig | None = Field(None, description="Red, or LED 1.")
    green: LedConfig | None = Field(None, description="Green, or LED 2.")
    blue: LedConfig | None = Field(None, description="Blue, or LED 3.")

    @property
    def colours(self) -> tuple[LedConfig | None, LedConfig | None, LedConfig | None]:
        return self.red, self.green, self.blue

    @property
    def follow_temperature(self) -> bool:
        return any(led and led.by_temperature for led in self.colours)

    @model_validator(mode="after")
    def _some_led(self) -> Self:
        if not any(self.colours):
            raise ValueError("give at least one of red, green and blue")
        if len({bool(led.by_temperature) for led in self.colours if led}) > 1:
            raise ValueError("give by_temperature for every colour or for none")
        return self


class GovernorConfig(Section):
    target_c: float | None = Field(
        None, description="Array temperature to hold. Default and most: 2 K under dmd.max_array_c."
    )
    fade_s: float = Field(1.0, ge=0.1, le=10, description="Time of a requested fade from dark to full.")
    pmic_warning_pct: float = Field(50.0, ge=0, le=100, description="Cap on brightness while the PMIC warns.")


class StartupConfig(Section):
    power: bool = Field(False, description="Show a picture without waiting for a request.")
    brightness_pct: float = Field(100.0, ge=0, le=100, description="Brightness until another is asked for.")
