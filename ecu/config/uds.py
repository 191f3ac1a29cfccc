"""The [uds] section."""

from typing import Self

from pydantic import Field, model_validator

from ecu.config.base import ConfigPath, Section
from ecu.config.maker import MakerConfig

DEMO_SECRET = b"dlp-ecu-demo-secret-not-for-vehicles"  # public; only `demo` and `diag` ever use it
CREDENTIAL_NAME = "uds-secret"


class UdsConfig(Section):
    """Diagnostics run whenever [can] is present, with FD frames if can.fd is set."""

    request_id: int = Field(0x7E0, ge=0, description="CAN ID of physical requests.")
    reply_id: int = Field(0x7E8, ge=0, description="CAN ID of replies.")
    functional_id: int = Field(0x7DF, ge=0, description="CAN ID of functional requests.")
    extended_ids: bool = Field(False, description="The three IDs have 29 bits.")
    pad: bool = Field(True, description="Fill short frames to 8 bytes.")
    padding_byte: int = Field(0xCC, ge=0, le=0xFF, description="What frames are filled with.")
    require_padding: bool = Field(False, description="Ignore requests whose frames are shorter than 8 bytes.")
    block_size: int = Field(0, ge=0, le=0xFF, description="Frames a tester may send per flow control; 0 is all.")
    st_min_ms: float = Field(
        0, ge=0, le=127, description="Gap a tester must leave between frames: whole milliseconds, or 0.1 to 0.9."
    )
    secret_file: ConfigPath | None = Field(
        None,
        description="This unit's security access secret, 16 to 1024 bytes. "
        f"Default: the systemd credential {CREDENTIAL_NAME}, or else one that the first start makes in `state_dir`.",
    )
    serial_number: str | None = Field(
        None, pattern=r"^[ -~]{1,64}$", description="What DID F18C reports. Default: the unit's name."
    )
    part_number: str = Field("", pattern=r"^[ -~]{0,32}$", description="What DID F187 reports.")
    maker: MakerConfig = MakerConfig()

    @model_validator(mode="after")
    def _fits_the_wire(self) -> Self:
        ids = {"request_id": self.request_id, "reply_id": self.reply_id, "functional_id": self.functional_id}
        bits = 29 if self.extended_ids else 11
        for key, can_id in ids.items():
            if can_id >> bits:
                hint = "" if self.extended_ids else "; set extended_ids = true"
                raise ValueError(f"{key} = 0x{can_id:X} does not fit {bits} bits{hint}")
        if len(set(ids.values())) < len(ids):
            raise ValueError("request_id, reply_id and functional_id must differ")
        if self.st_min_ms != round(self.st_min_ms, 1 if self.st_min_ms < 1 else 0):
            raise ValueError(f"st_min_ms = {self.st_min_ms:g} is neither whole milliseconds nor 0.1 to 0.9")
        return self
