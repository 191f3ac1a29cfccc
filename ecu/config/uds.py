"""The [uds] section."""

from ecu.config.base import Section


class UdsConfig(Section):
    pass
