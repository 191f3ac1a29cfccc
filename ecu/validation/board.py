"""The rules that tell a real board from a simulated or an unfinished one."""

import re
from collections.abc import Iterator

from ecu.config.load import Loaded
from ecu.config.required import missing_to_run
from ecu.validation.findings import Finding, choice, error, unreadable

STILL_AN_EXAMPLE = "is still marked EXAMPLE. Write your board's value, and delete the mark"


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    board = config.board
    if board.kind == "simulated":
        if board.i2c:
            yield error(
                "board.kind",
                f'is "simulated", but the config names real wiring, so the vehicle would be told of a picture that is '
                f"not there. Remove the key to drive {board.i2c}, or rehearse with `dlp-ecu simulate --config` or "
                "`dlp-ecu init --simulated`",
            )
        if scenario := board.scenario:
            from ecu.sim.scenario import load_scenario

            yield from unreadable("board.scenario", lambda: load_scenario(scenario))
        return
    yield from (error(key, advice) for key, advice in missing_to_run(config.model_dump(exclude_unset=True)))
    yield from (error(key, STILL_AN_EXAMPLE) for file in loaded.files for key in marked_examples(file.text))
    if config.thermal.simulated:
        yield error("thermal.simulated", "this table describes a simulated heat sink. Run `dlp-ecu tune` on the board")
    if board.without_vehicle and config.can is None:
        yield choice("board.without_vehicle", "no ignition or supply voltage can switch the unit off")


def marked_examples(text: str) -> Iterator[str]:
    """The key of each value that still carries the mark of `init`."""
    table = ""
    for line in text.split("\n"):
        if header := re.match(r"\s*\[([\w.]+)\]", line):
            table = f"{header[1]}."
        elif marked := re.match(r"\s*([\w.]+)\s*=.*#\s*EXAMPLE\b", line):
            yield table + marked[1]
