"""The [can] section."""

from ecu.config.base import Section


class CanConfig(Section):
    pass
