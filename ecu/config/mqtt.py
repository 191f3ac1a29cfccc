"""The [mqtt] section."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ecu.config.base import ConfigPath, Section, is_loopback

_PLAIN_PORT, _TLS_PORT = 1883, 8883  # as registered with IANA


class BrokerConfig(Section):
    """What the daemon and the dashboard both need to reach a broker."""

    host: str = Field("127.0.0.1", description="The broker's name or address.")
    port: int | None = Field(None, ge=1, le=65535, description="Default: 1883, or 8883 with TLS.")
    prefix: str = Field(
        "dlp", description="Topics are <prefix>/<unit>/<name>. It may have several levels, and start with $."
    )
    tls: bool | None = Field(
        None,
        description="Encrypt, and verify the broker. "
        "Default: on, except for a broker on loopback that has no TLS file, no alpn and not port 8883.",
    )
    ca_file: ConfigPath | None = Field(None, description="PEM authorities to trust, instead of the system's.")
    cert_file: ConfigPath | None = Field(None, description="PEM client certificate.")
    key_file: ConfigPath | None = Field(None, description="Its unencrypted PEM key, if not in cert_file.")
    username: str | None = Field(None, min_length=1, max_length=256, description="Name to log in with.")
    password_file: ConfigPath | None = Field(None, description="A file of one line: the password.")
    keepalive_s: int = Field(30, ge=5, le=3600, description="A silent broker is given up after twice this.")
    alpn: str | None = Field(
        None, pattern=r"^[!-~]{1,255}$", description="The protocol name to offer in TLS, such as x-amzn-mqtt-ca."
    )
    protocol: Literal["3.1.1", "5"] = Field(
        "5", description="The MQTT version. With 3.1.1 an event that the broker denies can vanish."
    )
    retain: bool = Field(True, description="Set false for a broker that refuses retained messages.")
    max_qos: Literal[0, 1] = Field(1, description="Set 0 for a broker that refuses QoS 1.")

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def encrypted(self) -> bool:
        if self.tls is not None:
            return self.tls
        return bool(self.ca_file or self.cert_file or self.alpn) or self.port == _TLS_PORT or not self.on_loopback

    @property
    def endpoint(self) -> tuple[str, int]:
        return self.host, self.port or (_TLS_PORT if self.encrypted else _PLAIN_PORT)

    @property
    def address(self) -> str:
        host, port = self.endpoint
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    @field_validator("host")
    @classmethod
    def _host_alone(cls, host: str) -> str:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*(%\w+)?", host):
            raise ValueError("must be a host name or an IP address alone, without scheme or port")
        return host

    @field_validator("prefix")
    @classmethod
    def _plain_levels(cls, prefix: str) -> str:
        if len(prefix) > 128 or not re.fullmatch(r"\$?[\w.-]+(/[\w.-]+)*", prefix):
            raise ValueError(
                "must be at most 128 letters, digits, '_', '.' and '-', with one '/' between levels; '$' may come first"
            )
        if (first := prefix.partition("/")[0]) in ("$SYS", "$share"):
            raise ValueError(f"cannot start with {first}, which brokers keep for themselves")
        return prefix

    @field_validator("protocol", mode="before")
    @classmethod
    def _version_as_written(cls, version: object) -> object:
        return "5" if version in (5, "5.0") else version

    @model_validator(mode="after")
    def _credentials_complete(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_file and not self.username:
            raise ValueError("password_file needs username")
        if self.tls is False and (self.ca_file or self.cert_file or self.alpn):
            raise ValueError("ca_file, cert_file and alpn are for TLS, but tls is false")
        return self


class MqttConfig(BrokerConfig):
    client_id: str | None = Field(
        None, pattern=r"^[!-~]{1,128}$", description="Unique on the broker. Default: <prefix>-<unit>."
    )
    telemetry_interval_s: float = Field(1.0, ge=0.1, le=3600, description="Time between telemetry messages.")
    outbox_events: int = Field(
        10_000, ge=10, le=1_000_000, description="Most events kept for a broker out of reach; the oldest go first."
    )
    commands: bool = Field(False, description="Obey the command topic.")
    command_max_age_s: float = Field(10.0, ge=1, le=3600, description="An older command is stale, and is refused.")
