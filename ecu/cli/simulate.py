"""`dlp-ecu simulate`."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecu.config.hardware import ControllerName
from ecu.model.errors import InputError
from ecu.tools.bringup.console import AsJson, as_json, print_results, tally
from ecu.tools.quiet import without_logging

if TYPE_CHECKING:
    from ecu.config import Config
    from ecu.sim.scenario import Scenario
    from ecu.tools.simulate.expect import CheckedScenario
    from ecu.tools.simulate.run import Row

_PLOT_ROWS, _ROWS_PER_UPDATE, _MOST_WARNINGS = 40_000, 500, 20
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def command(
    scenario: Annotated[str | None, typer.Argument(help="A scenario's file or name; none lists the names.")] = None,
    trace: Annotated[Path | None, typer.Option(help="Write a CSV row for every 0.1 s.", metavar="OUT.csv")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the run (PNG, SVG or PDF).", metavar="OUT.png")] = None,
    chipset: Annotated[ControllerName | None, typer.Option(help="Reference board. Default: dlpc431.")] = None,
    config: Annotated[Path | None, typer.Option(help="Simulate this unit's board instead.", metavar="FILE")] = None,
    thermal: Annotated[Path | None, typer.Option(help="Use this model, which `tune` wrote.", metavar="FILE")] = None,
    report_picture: Annotated[
        bool, typer.Option("--report-picture", help="A head unit reports the picture's level.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="List every check, and not only those that fail.")] = False,
    json: AsJson = False,
) -> None:
    """Run a scenario on virtual time. Exits with 1 if it misses an expectation or breaks a hardware rule."""
    from ecu.config.load import load_config, load_toml
    from ecu.config.reference import reference_config
    from ecu.config.thermal import ThermalFile
    from ecu.sim.scenario import find_scenario, load_scenario, shipped_scenarios
    from ecu.tools.simulate.check import Checker
    from ecu.tools.simulate.expect import CheckedScenario
    from ecu.tools.simulate.report import Summary

    if scenario is None:
        listing = "\n".join(f"  {name:18} {load_scenario(name).description}" for name in shipped_scenarios())
        raise InputError(f"name a scenario file, or one of these:\n{listing}")
    if chipset and config:
        raise InputError("give --chipset or --config, not both")
    story = load_toml(find_scenario(scenario), CheckedScenario)
    board = load_config(config) if config else reference_config(chipset or "dlpc431")
    if thermal:
        board = board.model_copy(update={"thermal": load_toml(thermal, ThermalFile).thermal})
    if report_picture:
        board = board.model_copy(update={"board": board.board.model_copy(update={"report_picture": True})})
    if story.expect.tuned_only and not board.thermal.measured:
        raise InputError(f"{scenario} has expect.tuned_only; give --thermal the file that `dlp-ecu tune` writes")
    _check_outputs(trace, plot, Path(scenario), config, thermal)
    if plot:
        from ecu.tools.simulate.plot import plot as draw
    warnings = _warnings(story, board)
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)

    summary, checker, kept = Summary(board, story), Checker(board, story), list["Row"]()
    keep_every = story.rows // _PLOT_ROWS + 1

    def on_row(number: int, row: "Row") -> None:
        summary.add(row)
        checker.add(row)
        if plot and number % keep_every == 0:
            kept.append(row)

    try:
        broken_rules, speed = _run(board, story, trace, on_row)
        if plot:
            draw(kept, board, Path(scenario).stem, plot)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or trace}: {error.strerror}") from None

    figures = summary.figures(broken_rules, against_the_ideal=check or json or checker.least_light is not None)
    checks = list(checker.checks(figures))
    passed = all(each.passed for each in checks)
    if json:
        verdict = {"warnings": warnings, "checks": [each._asdict() for each in checks], "passed": passed}
        print(as_json({"scenario": scenario, "times_real_time": round(speed)} | asdict(figures) | verdict))
    else:
        print(f"Simulated {story.duration_s:g} s at {speed:.0f} times real time.")
        for label, text in figures.lines():
            print(f"{label:22}{text}".replace("\n", "\n" + " " * 22))
        listed = [each for each in checks if check or not each.passed]
        if rows := [("pass" if each.passed else "fail", each.expected, each.found) for each in listed]:
            print()
            print_results(rows)
            print(tally([row[0] for row in rows]))
    if not passed:
        raise typer.Exit(1)


def _warnings(story: "CheckedScenario", board: "Config") -> list[str]:
    """Raises InputError where one would let an expectation pass that the run has not tested."""
    late = dict(story.late_events())
    harmless = [late.pop(event) for event in list(late) if event.only_shows_or_heals]
    found = list(late.values())
    faults = {event.fault for event in story.event}
    if not board.startup.power and not any(event.power for event in story.event):
        found.append("nothing asks for power, so the unit stays off; add an event with power = true")
    if board.fan is None and "fan-stall" in faults:
        found.append("fan-stall has no effect, because this board has no [fan]")
    if found and story.expect.model_fields_set - {"tuned_only"}:
        raise InputError("\n".join(["the run would not test what [expect] says:", *found[:_MOST_WARNINGS]]))
    if not board.board.report_picture and "level-wrong" in faults:
        harmless.append("level-wrong has no effect without --report-picture")
    found += harmless
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [f"{len(found) - _MOST_WARNINGS} more events never happen"]
    return found


def _run(
    board: "Config", story: "Scenario", trace: Path | None, on_row: Callable[[int, "Row"], None]
) -> tuple[dict[str, float], float]:
    """Returns the broken rules, and the speed over real time."""
    from rich.console import Console
    from rich.progress import Progress

    from ecu.tools.simulate.report import TRACE_HEADER, trace_line
    from ecu.tools.simulate.run import simulate

    errors, numbers = Console(stderr=True), count()
    with ExitStack() as stack:
        stack.enter_context(without_logging())
        file = stack.enter_context((trace or Path(os.devnull)).open("w", encoding="utf-8", newline=""))
        file.write(TRACE_HEADER)
        progress = stack.enter_context(Progress(console=errors, transient=True, disable=not errors.is_terminal))
        bar = progress.add_task("Simulating", total=story.duration_s)

        def record(row: "Row") -> None:
            on_row(number := next(numbers), row)
            file.write(trace_line(row))
            if number % _ROWS_PER_UPDATE == 0:
                progress.update(bar, completed=row.time_s)

        start_s = time.perf_counter()
        return simulate(board, story, record), story.duration_s / (time.perf_counter() - start_s)


def _check_outputs(trace: Path | None, plot: Path | None, *inputs: Path | None) -> None:
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}")
    for output in filter(None, (trace, plot)):
        if not output.absolute().parent.is_dir():
            raise InputError(f"cannot write {output}: its folder does not exist")
        if any(path and path.resolve() == output.resolve() for path in inputs):
            raise InputError(f"{output} is an input, and would be overwritten")
