"""`dlp-ecu unlatch`."""

from ecu.cli.unit import ConfigFile, StateDir, ask


def command(state_dir: StateDir = None, config: ConfigFile = None) -> None:
    """After a repair, release the latched faults of a unit on this machine. Their stored codes remain."""
    ask(state_dir, config, lambda unit: unit.perform("clear_latch"))
