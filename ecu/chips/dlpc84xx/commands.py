"""The DLPC84xx commands, and the file in which a holder of TI's DLPC431 guide can correct them."""

from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from ecu.chips.table import Command
from ecu.config.base import Section
from ecu.config.hardware import I2cAddress
from ecu.config.load import load_toml

COMMANDS = {
    "mode": Command(0x00, "B"),
    "version": Command(0x01, "3B"),
    "error_history": Command(0x06, "B124H"),
    "controller_id": Command(0x40, "I12x"),
    "dmd_id": Command(0x41, "I12x"),
    "pmic_id": Command(0x42, "H"),
    "dmd_training": Command(0x43, "3B2I3BH", query="2B"),
    "system_errors": Command(0x45, "I"),
    "system_status": Command(0x46, "3B"),
    "flash_version": Command(0x48, "3B"),
    "thermistor": Command(0x4A, "H"),
    "pmic_status": Command(0x4E, "B"),
    "white_point_correction": Command(0x74, "B"),
    "commit_mode": Command(0x92, "B"),
    "storage": Command(0x9B, "8xBx"),
    "dmd_temperature": Command(0x9C, "h", query="B"),
    "source_status": Command(0xB1, "2B"),
    "led_enable": Command(0xD0, "B"),
    "led_codes": Command(0xD1, "3H6x"),
    "dynamic_black": Command(0xD2, "B"),
    "led_max_codes": Command(0xD5, "3H6x"),
    "led_min_codes": Command(0xD6, "3H6x"),
    "sequencer_enable": Command(0xEF, "B"),
    "duty_cycles": Command(0xF1, "3I12x"),
    "duty_cycle_range": Command(0xF4, "2I", query="B"),
    # Picture. Most of it is queued until `execute`.
    "keystone": Command(0x61, "B"),
    "optics": Command(0x62, "Hh"),  # throw ratio and offset in 1/256
    "angles": Command(0x63, "3h"),  # pitch, yaw and roll in 1/256°
    "corners": Command(0x64, "8H"),
    "test_timing": Command(0xA0, "B"),
    "test_frame_rate": Command(0xA1, "H"),
    "stored_test_pattern": Command(0xA2, "H"),
    "test_border": Command(0xA3, "B"),
    "solid_field": Command(0xA4, "3H"),
    "test_pattern": Command(0xA5, "3B4H"),  # type, two colours, four parameters
    "source_timing": Command(0xB2, "I3HI9H"),
    "vbyone": Command(0xBB, "4B"),  # byte mode, data map, rate, lanes
    "vbyone_status": Command(0xBC, "B"),
    "frame_crc": Command(0xBD, "I"),
    "splash": Command(0xC1, "B"),
    "splash_header": Command(0xC2, "2H2B", query="B"),
    "execute": Command(0xE1),
    "execute_status": Command(0xE2, "BH"),
    "input_size": Command(0xE3, "2H"),
    "crop": Command(0xE4, "4H"),
    "display_size": Command(0xE5, "2H"),
    "orientation": Command(0xE6, "B"),
    "curtain": Command(0xE7, "B"),
    "freeze": Command(0xE8, "B"),
    "border": Command(0xE9, "B"),
    "look": Command(0xF0, "H"),
    # Flash
    "switch_application": Command(0x02, "B"),
    "boot_hold_reason": Command(0x12, "B"),
    "flash_id": Command(0x20, "2BH"),
    "flash_geometry": Command(0x21, "BIH"),  # size code, sector size, sectors
    "flash_unlock": Command(0x22, "B", written="I"),
    "erase_sector": Command(0x23, "I"),
    "flash_transfer": Command(0x24, "2I"),
    "flash_data": Command(0x25, None, query="H"),
    "flash_checksum": Command(0x26, "2I", query="2I"),
    "erase_all": Command(0x28),
    "update_mode": Command(0x55, "B"),
}


class Scales(Section):
    c_per_count: float | None = Field(None, gt=0, le=1, description="Replaces sensor.c_per_count.")
    counts_per_led_code: int = Field(1, ge=1, le=64, description="For LED levels wider than the PMIC's 10 bits.")


class Corrections(Section):
    address: I2cAddress = Field(0x1B, description="7-bit I2C address. chipset.address takes precedence.")
    destination: int = Field(1, ge=0, le=7, description="Destination field of the packet header.")
    host_irq_ready_high: bool = Field(True, description="HOST_IRQ is high once the controller has booted.")
    opcodes: dict[str, Annotated[int, Field(ge=0, le=0xFF)]] = Field({}, description="Opcode by command name.")
    scales: Scales = Scales()

    @field_validator("opcodes")
    @classmethod
    def _known_and_distinct(cls, opcodes: dict[str, int]) -> dict[str, int]:
        if (unknown := min(opcodes.keys() - COMMANDS.keys(), default=None)) is not None:
            from ecu.config.explain import nearest, shorten

            meant = nearest(unknown, COMMANDS)
            advice = f"did you mean {meant}?" if meant else f"there are {', '.join(COMMANDS)}"
            raise ValueError(f"no command is called {shorten(unknown)}; {advice}")
        for name, opcode in opcodes.items():
            for other, command in COMMANDS.items():
                if other != name and opcodes.get(other, command.opcode) == opcode:
                    raise ValueError(f"{name} and {other} would share opcode 0x{opcode:02X}")
        return opcodes

    def commands(self) -> dict[str, Command]:
        return COMMANDS | {name: COMMANDS[name]._replace(opcode=opcode) for name, opcode in self.opcodes.items()}


@cache  # an ECU reset goes on with what the start has validated
def load_corrections(path: Path | None) -> Corrections:
    return Corrections() if path is None else load_toml(path, Corrections)
