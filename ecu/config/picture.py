"""The [picture] section."""

from ecu.config.base import Section


class PictureConfig(Section):
    pass
