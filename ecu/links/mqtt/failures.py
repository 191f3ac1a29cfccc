"""Why a broker failed us, in words that name the setting to look at. Each cause is logged once."""

import logging
import ssl

import aiomqtt

from ecu.config.mqtt import BrokerConfig
from ecu.model.errors import InputError

log = logging.getLogger(__name__)

# Reason codes of MQTT 5. paho turns those of 3.1.1 into these.
UNSUPPORTED_VERSION, TAKEN_OVER, INVALID_PAYLOAD = 0x84, 0x8E, 0x99
RETAIN_NOT_SUPPORTED, QOS_NOT_SUPPORTED = 0x9A, 0x9B

_DROPS_FOR_A_HINT = 3
_MOST_TOLD = 100  # in one outage, as a broker can word each refusal differently
_LOWER_THE_LIMITS = "try mqtt.retain = false or mqtt.max_qos = 0"


class Denied(aiomqtt.MqttError):
    """An MQTT 5 broker did not take a message. `for_good` is set if the fault lies in the message itself."""

    def __init__(self, reason: str, *, for_good: bool = False) -> None:
        super().__init__(reason)
        self.for_good = for_good


class Dismissed(ConnectionError):
    """The broker refused or ended the connection, and said why."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class HandshakeEnded(EOFError):
    """The broker hung up during the TLS handshake, so it has seen nothing of MQTT."""


class Diagnosis:
    """Tells the log of one connection after another, without repeating itself."""

    def __init__(self, config: BrokerConfig, client_id: str, has_will: bool) -> None:
        self._config = config
        self._client_id = client_id
        self._has_will = has_will
        self._told: set[str] = set()
        self._told_connected = False
        self._limits = ""
        self._quick_drops: list[str | None] = []  # in a row, each with the topic that the broker left unanswered

    def connected(self, terms: BrokerConfig) -> None:
        lacks = ["retained messages"] * (terms.retain < self._config.retain)
        lacks += ["QoS 1"] * (terms.max_qos < self._config.max_qos)
        self._limits = f", which takes no {' and no '.join(lacks)}" if lacks else ""
        if not self._quick_drops:  # otherwise it is no news until it has lasted
            self.lasted()

    def lasted(self) -> None:
        if not self._told_connected:
            log.info("connected to MQTT broker %s%s", self._config.address, self._limits)
        self._told, self._told_connected, self._quick_drops = set(), True, []

    def failed(self, error: Exception) -> None:
        """Before the broker accepted us."""
        self._quick_drops = []
        no_handshake = isinstance(error, HandshakeEnded) or getattr(error, "reason", "") == "WRONG_VERSION_NUMBER"
        by_default = self._config.tls is None and not (self._config.ca_file or self._config.cert_file)
        hint = "; a broker without TLS needs mqtt.tls = false, or --no-tls" if no_handshake and by_default else ""
        self._tell(self._before_the_answer(error) + hint)

    def dropped(self, error: Exception, *, quickly: bool, unanswered: str | None) -> None:
        if quickly:
            self._quick_drops = [*self._quick_drops, unanswered][-_DROPS_FOR_A_HINT:]
        duplicate = (
            f"likely another client has the same client ID, {self._client_id}: "
            "give each vehicle its own unit name or mqtt.client_id"
        )
        if isinstance(error, Dismissed):
            self._tell(f"it ended the connection: {error}" + (f"; {duplicate}" if error.code == TAKEN_OVER else ""))
        elif len(self._quick_drops) < _DROPS_FOR_A_HINT or not _is_hang_up(error):
            self._tell(_in_words(error))
        elif unanswered and set(self._quick_drops) == {unanswered}:
            self._tell(f"it hangs up when we publish to {unanswered}; check its access rules, or {_LOWER_THE_LIMITS}")
        else:
            self._tell(f"it keeps dropping us soon after we connect; {duplicate}")

    def _tell(self, reason: str) -> None:
        if reason not in self._told and len(self._told) < _MOST_TOLD:
            log.warning("MQTT broker %s: %s; retrying", self._config.address, reason)
            self._told.add(reason)
        self._told_connected = False

    def _before_the_answer(self, error: Exception) -> str:
        config = self._config
        if isinstance(error, Dismissed):
            hint = "; check mqtt.protocol" if error.code == UNSUPPORTED_VERSION else ""
            return f"it refused us: {error}{hint}"
        if isinstance(error, ssl.SSLError) and "CERTIFICATE" in (error.reason or "") and "ALERT" in error.reason:
            return f"it hung up before answering; check the client certificate ({error.reason})"
        if isinstance(error, TimeoutError) and config.protocol == "5":  # some brokers of 3.1.1 just fall silent
            return f"{_in_words(error)}; if it is in reach, check whether it speaks MQTT 5 (mqtt.protocol)"
        if not _is_hang_up(error):
            return _in_words(error)
        checks = ["the client certificate" if config.encrypted else "whether it wants TLS"]
        if config.encrypted:
            checks.append("which ALPN name it wants (mqtt.alpn)")
        if config.protocol == "5":
            checks.append("whether it speaks MQTT 5 (mqtt.protocol)")
        advice = f"check {', and '.join(checks)}"
        demands = ["retained"] * config.retain + ["at QoS 1"] * config.max_qos
        if self._has_will and demands and config.protocol == "3.1.1" and not isinstance(error, HandshakeEnded):
            advice = f"likely it refuses our will, which is {' and '.join(demands)}: {_LOWER_THE_LIMITS}; else {advice}"
        return f"it hung up before answering; {advice}"


def _is_hang_up(error: Exception) -> bool:
    return isinstance(error, EOFError | ConnectionResetError | BrokenPipeError | ssl.SSLEOFError)


def _in_words(error: Exception) -> str:
    match error:
        case _ if _is_hang_up(error):
            return "the connection ended"
        case ssl.SSLCertVerificationError():
            return f"refused its TLS certificate: {error.verify_message}"
        case ssl.SSLError():
            hint = "; check mqtt.alpn" if "application protocol" in str(error) else ""
            return f"TLS failed: {error}{hint}"
        case TimeoutError():
            return "no answer in time"
        case OSError() | aiomqtt.MqttError() | InputError():
            return str(error)
    return f"cannot handle what it sent: {error!r}"
