"""What the vehicle maker's table and the secret must meet, beyond what the config's model can see."""

from collections.abc import Iterator

from ecu.config import Config
from ecu.config.load import Loaded
from ecu.links.uds.catalogue import CHECK_IMAGE
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.secret import load_secret
from ecu.model.faults import LATCHING
from ecu.validation.findings import Finding, choice, error, unreadable, warning


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    yield from unreadable("uds", lambda: load_scheme(config.uds.maker))
    yield from unreadable("uds", lambda: load_secret(config.uds))
    yield from unreadable("uds", lambda: Numbering(config)) or _hidden(config)


def _hidden(config: Config) -> Iterator[Finding]:
    unit = Numbering(config)
    for name in (fault.name.lower() for fault in unit.hidden_faults if fault in LATCHING):
        key, effect = (
            f"uds.maker.codes.{name}",
            "this fault keeps the unit off, and a workshop would see no code for it",
        )
        if name in config.uds.maker.codes:
            yield choice(key, effect)
        else:
            yield error(key, f'hide_others hides it, but {effect}; give it a number, or write "hidden"')
    if config.chipset.allow_firmware_update and CHECK_IMAGE.name not in unit.routines:
        yield warning("uds.maker.routines", f"{CHECK_IMAGE.name} is hidden, so no tester can flash the unit")
