"""The [can] section."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ecu.config.base import ConfigPath, Section

DEFAULT_PORT = 29536  # socketcand's own
SERVER = "socketcand-server"

FrameName = Literal["status", "thermal", "faults", "request", "vehicle"]


class SignalMapping(Section):
    """A string stands for a table with `signal` alone."""

    signal: str = Field(min_length=1, description="Message.Signal in your DBC, or Signal if only one has that name.")
    factor: float | None = Field(None, description="Our value = yours x factor + offset. Needed if the units differ.")
    offset: float = Field(0.0, description="See factor.")
    values: dict[str, str | int] = Field(
        {}, description="Translates value tables, from = to: yours = ours when received, ours = yours when sent."
    )

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"signal": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.factor == 0:
            raise ValueError("factor must not be 0")
        return self


class E2eConfig(Section):
    """Offsets count bits as AUTOSAR does: 8 is the low nibble of byte 1, 12 its high nibble."""

    data_id: int = Field(ge=0, le=0xFFFF, description="The message's E2E data ID.")
    mode: Literal["both", "nibble"] = Field("both", description="Profile 11's data ID mode.")
    crc_offset: int = Field(0, ge=0, multiple_of=8, description="First bit of the CRC.")
    counter_offset: int = Field(8, ge=0, multiple_of=4, description="First bit of the counter.")
    nibble_offset: int = Field(12, ge=0, multiple_of=4, description="First bit of the data ID's nibble in that mode.")


class CanConfig(Section):
    interface: str = Field(
        "socketcan", description=f'A python-can interface, or "{SERVER}" to serve a bus of its own over TCP.'
    )
    channel: Annotated[str, Field(min_length=1)] | int = Field("can0", description="The interface's channel.")
    fd: bool = Field(False, description="The bus carries CAN FD.")
    host: str = Field("127.0.0.1", min_length=1, description=f'Where "{SERVER}" listens or "socketcand" connects.')
    port: int = Field(DEFAULT_PORT, ge=1, le=65535, description="The TCP port for the same two.")
    options: dict[str, bool | int | float | str] = Field(
        {}, description="Further arguments for python-can's other interfaces, such as bitrate."
    )

    status_id: int = Field(0x510, ge=0, description="CAN ID of ProjectorStatus.")
    thermal_id: int = Field(0x511, ge=0, description="CAN ID of ProjectorThermal.")
    faults_id: int = Field(0x512, ge=0, description="CAN ID of ProjectorFaults.")
    request_id: int = Field(0x410, ge=0, description="CAN ID of ProjectorRequest.")
    vehicle_id: int = Field(0x400, ge=0, description="CAN ID of VehicleState.")
    extended_ids: bool = Field(False, description="The five IDs have 29 bits.")
    unused_frames: frozenset[FrameName] = Field(frozenset(), description="Built-in frames to neither send nor read.")

    required: frozenset[Literal["request", "vehicle"]] = Field(
        frozenset(), description="Frames that time out even if never heard. In a vehicle, list both."
    )
    timeout_s: float = Field(
        1.0, ge=0.2, le=60, description="Time without a valid frame until it is missing; never under 3 of its cycles."
    )
    on_timeout: Literal["off", "hold"] = Field("off", description="Switch off, or keep the missing frame's values.")
    supply_min_v: float = Field(9.0, ge=0, description="Power down below this supply voltage.")
    supply_max_v: float = Field(16.0, gt=0, description="Power down above this supply voltage.")
    dimming: tuple[tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(ge=0, le=100)]], ...] = Field(
        ((0, 20), (10, 30), (100, 60), (1000, 100)),
        max_length=64,
        description="[ambient lux, % of the requested brightness] pairs, lux rising. Empty turns dimming off.",
    )

    dbc: ConfigPath | None = Field(None, description="Your own DBC file, for `signals`.")
    signals: dict[str, SignalMapping] = Field({}, description="Our signal's name = the one in your DBC.")
    e2e: dict[str, E2eConfig] = Field({}, description="E2E profile 11 for messages of your DBC, by message name.")

    @property
    def ids(self) -> dict[FrameName, int]:
        return {
            "status": self.status_id,
            "thermal": self.thermal_id,
            "faults": self.faults_id,
            "request": self.request_id,
            "vehicle": self.vehicle_id,
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        bits = 29 if self.extended_ids else 11
        for frame, can_id in self.ids.items():
            if can_id >> bits:
                hint = "" if self.extended_ids else "; set extended_ids = true"
                raise ValueError(f"{frame}_id = 0x{can_id:X} does not fit {bits} bits{hint}")
        if self.supply_max_v < self.supply_min_v + 2:
            raise ValueError("supply_max_v must be at least 2 V above supply_min_v")
        if any(brighter_lx <= lx for (lx, _), (brighter_lx, _) in pairwise(self.dimming)):
            raise ValueError("the lux values of dimming must rise")
        if self.dbc is None and (self.signals or self.e2e):
            raise ValueError("signals and e2e refer to your own DBC file; name it in dbc")
        if self.dbc is not None and not self.signals:
            raise ValueError("dbc has no effect without [can.signals]")
        if self.interface in (SERVER, "socketcand", "socketcan"):
            self._check_native()
        elif clash := {"interface", "channel", "fd"} & set(self.options):
            raise ValueError(f"{min(clash)} belongs in [can] itself, not in options")
        return self

    def _check_native(self) -> None:
        if self.options:
            raise ValueError(f"{self.interface} takes no options; a kernel interface gets its bit rate from `ip link`")
        name = self.channel
        if not (isinstance(name, str) and name.isascii() and name.isprintable()) or set(name) & set(" <>/"):
            raise ValueError(f'channel = {name!r} is not the name of a network interface, such as "can0"')
