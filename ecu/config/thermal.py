"""The thermal model of the board around the DMD. `dlp-ecu tune` measures it."""

from pydantic import Field

from ecu.config.base import Section

# The ends of the promised range, which docs/safety.md has as a table.
QUICKEST_DIE_S, SLOWEST_DIE_S = 0.25, 5.0  # 0.1 to 2 J/K behind the data sheet's 2.5 K/W
SLOWEST_SENSOR_S = 1.0
LEAST_SINK_K_PER_W, MOST_SINK_K_PER_W = 1.5, 6.0
LEAST_SINK_J_PER_K, MOST_SINK_J_PER_K = 20.0, 80.0 + 2.0  # with the die
LEAST_LIGHT_GAIN, MOST_LIGHT_GAIN = 0.9, 1.1
MOST_CHIP_K, MOST_CHIP_COUPLING = 10.0, 0.4


class ThermalConfig(Section):
    measured: bool = Field(
        False, description="`tune` measured these values on this board. Otherwise the governor assumes the worst board."
    )
    simulated: bool = Field(False, description="They were measured on a simulated board, so a real one refuses them.")
    sink_k_per_w: float = Field(
        3.0, ge=0.05, le=100, description="Resistance from the DMD's ceramic to the cabin, with any fan at rest."
    )
    sink_j_per_k: float = Field(40.0, ge=1, le=100_000, description="Heat capacity of the DMD with its heat sink.")
    fan_gain: float = Field(2.0, ge=1, le=20, description="How many times better the cooling is at full fan speed.")
    light_gain: float = Field(
        1.0, ge=0.7, le=1.5, description="Heat from the light, over what the LED curves and the data sheet give."
    )
    die_s: float = Field(
        QUICKEST_DIE_S, ge=0.1, le=10, description="Time constant of the die's first response to heat."
    )
    slowest_die_s: float = Field(SLOWEST_DIE_S, ge=0.1, le=10, description="Time constant with which the die settles.")
    sensor_chip_k: float = Field(
        5.0, ge=-20, le=40, description="How far the sensor's own channel reads above a DMD that makes no heat."
    )
    sensor_chip_coupling: float = Field(
        0.0, ge=0, le=0.9, description="The part of the ceramic's rise over the cabin that reaches the sensor chip."
    )
    sensor_period_s: float = Field(
        0.125, ge=0.01, le=2, description="Time between fresh readings. Through a real DLPC431, the default is 1 s."
    )


class ThermalFile(Section):
    """What `dlp-ecu tune` writes."""

    thermal: ThermalConfig
