"""`dlp-ecu tune`."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecu.cli.unit import ConfigFile, Json, StateDir, call_unit
from ecu.config.hardware import ControllerName
from ecu.model.errors import InputError, Refused
from ecu.tools.bringup.console import Force, write_new
from ecu.tools.quiet import without_logging

if TYPE_CHECKING:
    from ecu.client import Projector
    from ecu.tools.tune.recording import Progress, Recording


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table. The recording and the plot go beside it.")],
    config: ConfigFile = None,
    state_dir: StateDir = None,
    minutes: Annotated[float, typer.Option(min=1, max=28, help="How long to measure.")] = 20,
    scenario: Annotated[str | None, typer.Option(help="Measure this scenario's plant, on virtual time.")] = None,
    chipset: Annotated[ControllerName | None, typer.Option(help="With --scenario: the reference board.")] = None,
    recording: Annotated[Path | None, typer.Option(metavar="FILE", help="Fit an earlier recording again.")] = None,
    force: Force = False,
) -> None:
    """Measure the board's thermal model through the running unit. Exits with 1 if the model does not fit."""
    from ecu.tools.tune.recording import load_recording, record, record_simulated

    if recording and (scenario or config or state_dir):
        raise InputError("--recording measures nothing, so it takes no --scenario, --config or --state-dir")
    if (scenario and state_dir) or (chipset and (config or not scenario)):
        raise InputError("give --config or --state-dir for a running unit, or --scenario with --config or --chipset")
    kept, drawn = (out.parent / f"{out.stem}.{ending}" for ending in ("recording.json", "png"))
    _check_outputs([out] if recording else [out, kept], drawn, force, [config, recording, scenario and Path(scenario)])

    def on_the_unit(progress: "Progress") -> None:
        async def call(unit: "Projector") -> Json:
            await record(lambda name, arguments: unit.perform(name, **arguments), minutes, progress)
            return {}

        call_unit(state_dir, config, call)

    if recording:
        recorded = load_recording(recording)
    elif scenario:
        from ecu.config.load import load_config
        from ecu.config.reference import reference_config
        from ecu.sim.scenario import load_scenario

        board, story = (
            load_config(config) if config else reference_config(chipset or "dlpc431"),
            load_scenario(scenario),
        )

        def on_the_scenario(progress: "Progress") -> None:
            with without_logging():
                record_simulated(board, story, minutes, progress)

        recorded = _measure(on_the_scenario, minutes, kept)
    else:
        recorded = _measure(on_the_unit, minutes, kept)
        if not all(map(find_spec, ("scipy", "matplotlib"))):  # a head unit has the plain install
            print(f"To fit it, run `dlp-ecu tune --recording {kept.name} --out {out.name}` where [tools] is installed.")
            return

    from ecu.tools.tune.fit import fit, table
    from ecu.tools.tune.plot import plot

    result = fit(recorded)
    try:
        plot(recorded, result, drawn)
    except OSError as error:
        raise InputError(f"cannot write {drawn}: {error.strerror}") from None
    if result.problem:
        raise Refused(f"the model does not fit, so {out} was not written: {result.problem}. {drawn} shows the fit.")
    text = table(result, simulated=recorded.simulated)
    write_new(out, text, force=True)
    print(text)
    print(f"The error that remains is {result.rms_k:.2f} K rms, and at most {result.largest_error_k:.2f} K over 20 s.")
    if recorded.simulated:
        use = "It describes a simulated heat sink, so give it to `dlp-ecu simulate --thermal` and never to a real unit."
    else:
        use = "Put the table in the unit's config, in place of any other [thermal] table, then restart the unit."
    print(f"Wrote {out}, with the plot in {drawn}. {use}")


def _check_outputs(files: list[Path], drawn: Path, force: bool, inputs: list[Path | str | None]) -> None:
    """Before the measurement, which takes long."""
    if not os.access(drawn.parent, os.W_OK):
        raise InputError(f"cannot write {files[0]}: its folder does not exist, or is not writable")
    if drawn == files[0]:
        raise InputError("--out takes the table, such as thermal.toml; the plot gets its own name beside it")
    for file in (*files, drawn):
        if file.is_dir() or any(given and Path(given).resolve() == file.resolve() for given in inputs):
            raise InputError(f"{file} is a folder or an input; write to another file")
        if file != drawn and not force and file.exists() and file.stat().st_size:
            raise InputError(f"{file}: exists already; --force replaces it")


def _measure(measure: Callable[["Progress"], None], minutes: float, kept: Path) -> "Recording":
    """What was recorded is kept, however the measurement ends."""
    from rich.console import Console
    from rich.progress import Progress

    from ecu.tools.tune.recording import Recording

    errors, latest = Console(stderr=True), Json()
    try:
        with Progress(console=errors, transient=True, disable=not errors.is_terminal) as display:
            bar = display.add_task("Measuring", total=60 * minutes)

            def show(recorded: Json) -> None:
                latest.update(recorded)
                if rows := recorded["rows"]:
                    label = f"Measuring: {rows[-1][1]:4.1f} W, {rows[-1][3]:5.1f} °C"
                    display.update(bar, completed=rows[-1][0] - rows[0][0], description=label)

            measure(show)
    finally:
        if latest.get("rows"):
            write_new(kept, Recording.model_validate(latest).model_dump_json() + "\n", force=True)
            print(f"The recording is kept in {kept}.")
    return Recording.model_validate(latest)
