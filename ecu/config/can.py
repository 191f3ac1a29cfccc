"""The [can] section."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ecu.config.base import ConfigPath, Section

DEFAULT_PORT = 29536  # socketcand's own
SERVER = "socketcand-server"

FrameName = Literal["status", "thermal", "faults", "request", "vehicle"]
Switch = Literal["ignition", "supply_v", "power_request"]  # the signals by which the vehicle takes the power away
Byte = Annotated[int, Field(ge=0, le=0xFF)]


class SignalMapping(Section):
    """A string stands for a table with `signal` alone."""

    signal: str = Field(min_length=1, description="Message.Signal in your DBC, or Signal if only one has that name.")
    factor: float | None = Field(None, description="Our value = yours x factor + offset. Needed if the units differ.")
    offset: float = Field(0.0, description="See factor.")
    values: dict[str, str | int] = Field(
        {}, description="Translates value tables, from = to: yours = ours when received, ours = yours when sent."
    )
    range: tuple[float, float] | None = Field(
        None, description="The lowest and highest valid value in your signal's unit, in place of the file's."
    )
    not_available: tuple[str | int, ...] | None = Field(
        None, description="All the raw values or labels that mean not available, in place of those found in the file."
    )

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"signal": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.factor == 0:
            raise ValueError("factor must not be 0")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [lowest, highest]")
        return self


class MessageConfig(Section):
    """Each key replaces what your file says about the message, or supplies what it lacks."""

    cycle_ms: int | None = Field(
        None, ge=0, le=3_600_000, description="Its cycle time; 0 if it comes only on events, and is never missed."
    )
    timeout_s: float | None = Field(
        None, ge=0.2, le=3600, description="Supervise it with exactly this time-out, whatever its cycle time."
    )
    length: int | None = Field(None, ge=1, le=64, description="The bytes that its frames really have.")
    id: int | None = Field(None, ge=0, lt=1 << 29, description="Its CAN ID. One above 0x7FF has 29 bits.")
    j1939: bool | None = Field(None, description="Match it by its J1939 parameter group, and not by its whole ID.")
    fd: bool | None = Field(None, description="It is a CAN FD message.")
    bitrate_switch: bool | None = Field(None, description="Its FD frames are sent with the faster data bit rate.")
    secoc: Literal["none"] | None = Field(None, description="Use it although its SecOC authenticator is not checked.")


class E2eConfig(Section):
    """An entry changes only the keys that it has. One with a data ID replaces what your file declares if it also names
    a profile, or if the file protects several groups. "none" stands for a table with that profile. Offsets count bits
    from the start of the frame, as AUTOSAR does: 8 is the low nibble of byte 1, and 12 its high nibble."""

    profile: Literal[1, 2, 5, 11, "none"] | None = Field(
        None, description="Default: 2 with `data_ids`, else the file's, or 11 if that has none."
    )
    data_id: int | None = Field(None, ge=0, le=0xFFFF, description="The message's E2E data ID.")
    data_ids: tuple[Byte, ...] | None = Field(
        None, min_length=16, max_length=16, description="Profile 2's 16 data IDs."
    )
    mode: Literal["both", "nibble", "alt", "low"] = Field(
        "both", description="The data ID mode of profiles 1 and 11. Only profile 1 has the last two."
    )
    crc_offset: int = Field(0, ge=0, multiple_of=8, description="First bit of the CRC.")
    counter_offset: int = Field(8, ge=0, multiple_of=4, description="First bit of the counter.")
    nibble_offset: int = Field(12, ge=0, multiple_of=4, description="First bit of the data ID's nibble in that mode.")
    first_byte: int = Field(0, ge=0, le=62, description="Where the protected bytes start. The header moves with them.")
    length: int | None = Field(None, ge=2, le=64, description="How many bytes are protected. Default: all that follow.")
    max_counter_step: int | None = Field(None, ge=1, le=255, description="Default: the file's, or that of [can].")
    good_frames: int | None = Field(None, ge=1, le=100, description="Default: that of [can].")

    @model_validator(mode="before")
    @classmethod
    def _profile_alone(cls, data: Any) -> Any:
        data = {"profile": data} if isinstance(data, str) else data
        if isinstance(data, dict) and isinstance(data.get("profile"), str) and data["profile"].isdecimal():
            raise ValueError("write the profile's number as profile = 5, without quotes")
        return data

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.data_id is not None and self.data_ids:
            raise ValueError("give data_ids for profile 2 or data_id for the others, not both")
        if self.profile == "none" and self.model_fields_set != {"profile"}:
            raise ValueError('profile = "none" takes no other key')
        return self


class ManagementConfig(Section):
    """Follow AUTOSAR network management passively: send only while other units keep the network awake."""

    first_id: int = Field(ge=0, lt=1 << 29, description="The lowest CAN ID of a management frame.")
    last_id: int = Field(ge=0, lt=1 << 29, description="The highest such CAN ID. One above 0x7FF has 29 bits.")
    timeout_s: float = Field(ge=0.1, le=600, description="NmTimeoutTime: silence follows this long after the last one.")
    repeat_message_s: float = Field(0.0, ge=0, le=600, description="RepeatMessageTime: the shortest time awake.")
    pn_mask: tuple[Byte, ...] = Field(
        (), max_length=63, description="Partial networking: a frame counts only if it shares a bit with these bytes."
    )
    pn_offset: int = Field(2, ge=0, le=63, description="The frame's byte that the first of `pn_mask` is for.")
    control_byte: Literal[0, 1] = Field(1, description="The byte with the control bit vector, for partial networking.")
    all_keep_awake: bool = Field(False, description="With `pn_mask`, a frame without that information counts too.")

    @property
    def extended_ids(self) -> bool:
        return self.last_id > 0x7FF

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.first_id > self.last_id:
            raise ValueError("first_id must not be above last_id")
        if self.pn_mask and not any(self.pn_mask):
            raise ValueError("pn_mask has no bit set, so nothing would wake the unit")
        if self.pn_mask and self.pn_offset <= self.control_byte:
            raise ValueError("pn_offset must lie after control_byte")
        return self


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
        frozenset({"request", "vehicle"}),
        description="Frames that time out even if never heard, unless they are unused. A bench has none.",
    )
    absent: frozenset[Switch] = Field(frozenset(), description="Signals that this vehicle lacks, and so go unheeded.")
    accept_cabin_range: bool = Field(
        False, description="Rely on a mapped `cabin_c` although it cannot pass both of the DMD's temperature ratings."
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

    sleep_after_s: Annotated[float, Field(ge=0.2, le=3600)] | Literal["never"] = Field(
        5.0, description='Fall silent this long after the unit is off and unneeded, or "never".'
    )
    nm: ManagementConfig | None = Field(None, description="Network management, in place of `sleep_after_s`.")
    e2e_max_counter_step: int = Field(3, ge=1, le=255, description="The largest step of a received E2E counter.")
    e2e_good_frames: int = Field(
        1, ge=1, le=100, description="After a bad frame, the first to be used is the last of this many good ones."
    )

    dbc: ConfigPath | None = Field(None, description="Your own DBC, ARXML, KCD or SYM file, for `signals`.")
    encoding: str | None = Field(None, description='That file\'s code page if it is not Unicode, such as "gbk".')
    signals: dict[str, SignalMapping] = Field({}, description="Our signal's name = the one in your DBC.")
    messages: dict[str, MessageConfig] = Field({}, description="Corrections to messages of your file, by name.")
    e2e: dict[str, E2eConfig] = Field({}, description="E2E protection for messages of your file, by name.")

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            b"BO_\xff".decode(encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError('is not a known encoding; try "cp1252", "gbk", "cp932", "cp949" or "big5"') from None
        return encoding

    @field_validator("sleep_after_s", mode="before")
    @classmethod
    def _seconds_or_never(cls, value: Any) -> Any:
        if isinstance(value, str | bool) and value != "never":
            raise ValueError('must be a number of seconds, or "never"')
        return value

    @property
    def ids(self) -> dict[FrameName, int]:
        return {
            "status": self.status_id,
            "thermal": self.thermal_id,
            "faults": self.faults_id,
            "request": self.request_id,
            "vehicle": self.vehicle_id,
        }

    @property
    def idle_s(self) -> float | None:
        """`sleep_after_s`, where that decides when the unit falls silent."""
        return None if self.nm or self.sleep_after_s == "never" else self.sleep_after_s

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
        if self.dbc is None and (self.signals or self.e2e or self.messages or self.encoding):
            raise ValueError("signals, messages, e2e and encoding refer to your own DBC file; name it in dbc")
        if self.nm and "sleep_after_s" in self.model_fields_set:
            raise ValueError("with [can.nm] the network decides when the unit sleeps; remove sleep_after_s")
        if both := self.absent.intersection(self.signals):
            raise ValueError(f"{min(both)} is mapped in [can.signals]; remove it from absent")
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
