"""The DLPC84xx commands, and the file in which a holder of TI's DLPC431 guide can correct them."""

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
    "pmic_status": Command(0x4E, "B"),
    "white_point_correction": Command(0x74, "B"),
    "dmd_temperature": Command(0x9C, "h", query="B"),
    "source_status": Command(0xB1, "2B"),
    "led_enable": Command(0xD0, "B"),
    "led_codes": Command(0xD1, "3H6x"),
    "dynamic_black": Command(0xD2, "B"),
    "led_max_codes": Command(0xD5, "3H6x"),
    "led_min_codes": Command(0xD6, "3H6x"),
    "sequencer_enable": Command(0xEF, "B"),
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
        if unknown := opcodes.keys() - COMMANDS.keys():
            raise ValueError(f"no command is called {', '.join(sorted(unknown))}; there are {', '.join(COMMANDS)}")
        for name, opcode in opcodes.items():
            for other, command in COMMANDS.items():
                if other != name and opcodes.get(other, command.opcode) == opcode:
                    raise ValueError(f"{name} and {other} would share opcode 0x{opcode:02X}")
        return opcodes

    def commands(self) -> dict[str, Command]:
        return COMMANDS | {name: COMMANDS[name]._replace(opcode=opcode) for name, opcode in self.opcodes.items()}


def load_corrections(path: Path | None) -> Corrections:
    return Corrections() if path is None else load_toml(path, Corrections)
