"""What `dlp-ecu park` does. The light is on while this loads, so the config is imported only if it is needed."""

from contextlib import suppress
from pathlib import Path

from ecu.linux.park import Pin, Wiring, park, recall
from ecu.model.errors import InputError


def run_park(config: Path | None, state_dir: Path | None = None) -> None:
    wiring = recall(state_dir)
    if wiring is None:
        if config is None:
            raise InputError("no daemon has left a record of its PROJ_ON line here; give --config")
        wiring = _from_config(config)
    if wiring is None:
        print("the board is simulated: nothing to park")
    else:
        outcome = "was high; dropped it, and the DMD has had time to park" if park(wiring) else "is low"
        print(f"PROJ_ON (line {wiring.proj_on.line} of {wiring.proj_on.chip}) {outcome}")


def _from_config(path: Path) -> Wiring | None:
    """Mistakes elsewhere in the file do not matter, as long as it is TOML and names the line."""
    from pydantic import BaseModel

    from ecu.config.base import ConfigPath
    from ecu.config.hardware import Line
    from ecu.config.load import load_config, load_toml
    from ecu.linux.board import wiring

    class Folder(BaseModel):
        state_dir: ConfigPath | None = None

    class Board(BaseModel):
        proj_on: Line

    class Wired(BaseModel):
        board: Board

    with suppress(InputError):
        if recorded := recall(load_toml(path, Folder).state_dir):
            return recorded
    try:
        config = load_config(path)
    except InputError:
        line = load_toml(path, Wired).board.proj_on
        return Wiring(Pin(line.chip, line.line, line.inverted))
    if config.board.kind == "simulated" and config.board.i2c:
        raise InputError(
            f'{path}: board.kind is "simulated", but the config names real wiring; remove that key to park it'
        )
    return wiring(config) if config.board.kind == "linux" else None
