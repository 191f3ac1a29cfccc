"""The [per_vehicle] section, and which keys may differ between the vehicles that share a config."""

from pydantic import Field

from ecu.config.base import ConfigPath, Section

# A vehicle's files cannot touch the wiring, the optics or the DMD's ratings. But every limit on the light rests on
# [leds] and [thermal], so the files need the same guard against writing as the config.
LAYERED_KEYS = (
    "unit",
    "leds",
    "thermal",
    "uds.serial_number",
    "uds.secret_file",
    "mqtt.client_id",
    "mqtt.username",
    "mqtt.password_file",
    "mqtt.cert_file",
    "mqtt.key_file",
)
KEYS_WITH_PLACEHOLDERS = ("unit", "uds.serial_number", "mqtt.client_id", "mqtt.username")


class PerVehicleConfig(Section):
    """What comes from outside a shared image. docs/install.md explains it, and the placeholders for a unit's name."""

    files: tuple[ConfigPath, ...] = Field(
        (),
        max_length=8,
        description=f"TOML files that are laid over this one, in order. They may set {', '.join(LAYERED_KEYS)}.",
    )
    optional_files: tuple[ConfigPath, ...] = Field(
        (), max_length=8, description="Further such files, laid over those. One that does not exist is passed over."
    )
