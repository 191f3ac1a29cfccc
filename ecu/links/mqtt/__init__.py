"""Telemetry, events and commands over MQTT."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecu.links.mqtt.link import MqttLink

__all__ = ["MqttLink"]


def __getattr__(name: str) -> Any:
    # On demand, so that `payloads` can be imported without the client library.
    if name == "MqttLink":
        from ecu.links.mqtt.link import MqttLink

        return MqttLink
    raise AttributeError(name)
