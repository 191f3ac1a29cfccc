"""What `check config` finds in a unit's diagnostics beyond what the config's model can see."""

from collections.abc import Iterator

from ecu.config import Config
from ecu.config.load import Loaded
from ecu.links.uds import catalogue as cat
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.secret import load_secret
from ecu.model.faults import Reaction
from ecu.validation.findings import Finding, unreadable, warning


def check_diagnostics(config: Config) -> None:
    """Raises InputError for whatever of it would keep the daemon from starting."""
    Numbering(config)
    load_scheme(config.uds.maker)
    load_secret(config.uds)


def diagnostics_warnings(config: Config) -> Iterator[str]:
    """Call `check_diagnostics` first."""
    unit = Numbering(config)
    if latches := [fault.name.lower() for fault in unit.hidden_faults if fault.reaction is Reaction.LATCH]:
        yield (
            f"uds.maker hides {', '.join(latches)}. Such a fault keeps the unit off until the codes are cleared, "
            "and a workshop would see no code for it"
        )
    if config.chipset.allow_firmware_update and not any(step.name in unit.routines for step in cat.WRITE_THE_FLASH):
        yield "uds.maker hides both firmware_update and check_image, so no tester can flash the unit"


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    yield from (errors := unreadable("uds", lambda: check_diagnostics(config)))
    if not errors:
        yield from (warning("uds", text) for text in diagnostics_warnings(config))
