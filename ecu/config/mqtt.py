"""The [mqtt] section."""

from ecu.config.base import Section


class MqttConfig(Section):
    pass
