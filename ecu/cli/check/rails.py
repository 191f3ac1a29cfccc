"""`dlp-ecu check rails`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ecu.model.errors import InputError
from ecu.tools.bringup.console import (
    AsJson,
    Doubt,
    as_json,
    column_mapping,
    exit_status,
    labelled,
    print_results,
    tally,
)

_LISTED_IN_TEXT, _LISTED_IN_JSON = 5, 1000  # violations of one rule


def command(
    captures: Annotated[list[Path], typer.Argument(help="A scope's CSV file, or one for each channel.")],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="NAME=COLUMN", help="The column of vdd, vddi, voffset, vbias, vreset, input or time."
        ),
    ] = None,
    time_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, typer.Option(help="For times that have none.")] = None,
    sample_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Such as 200kHz, for a file with no times or rounded ones.")
    ] = None,
    off_v: Annotated[float, typer.Option(help="A mirror rail this near to ground counts as off.")] = 1.0,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it as PNG, SVG or PDF.")] = None,
    wanted: Annotated[
        list[str] | None,
        typer.Option(
            "--rules", metavar="NAMES", help="What it is meant to show: power-up, power-down, or rules such as vdd_*."
        ),
    ] = None,
    json: AsJson = False,
) -> None:
    """Check the DLP3944-Q1's supply levels and sequence in an oscilloscope capture.

    Exits with 1 on any violation, and with 3 if a rule that was asked for is not shown or the capture is in doubt.
    """
    from ecu.tools.bringup.capture import read_capture
    from ecu.tools.bringup.rails import RailCheck, asked_for
    from ecu.tools.bringup.timebase import duration, rate_hz

    if not 0 < off_v <= 6:
        raise InputError("--off-v must be above 0 and at most 6")
    hertz = rate_hz(sample_rate or "")
    if sample_rate is not None and not hertz:
        raise InputError(f'--sample-rate takes a rate with its unit, such as 200kHz, not "{sample_rate}"')
    capture = read_capture(captures, column_mapping(columns), time_unit, 1 / hertz if hertz else None)
    check = RailCheck(capture, off_v)
    findings, times_s = check.findings(), capture.times_s
    notes = [*dict.fromkeys(capture.notes), *(Doubt(slip.message) for slip in check.slips)]
    asked = asked_for(findings, wanted)
    results = [each.result for each in findings if each.rule in asked or each.result == "fail"]
    if plot:
        from ecu.tools.bringup import rails_plot

        rails_plot.plot(capture, findings, plot)
    if json:
        probed = {
            rail: {"column": capture.sources[rail], "noise_v": each.noise_v} for rail, each in check.traces.items()
        }
        rules = [
            {key: getattr(finding, key) for key in ("rule", "section", "requirement", "result", "detail")}
            | {"asked": finding.rule in asked, "violation_count": len(finding.violations)}
            | {"violations": [violation._asdict() for violation in finding.violations[:_LISTED_IN_JSON]]}
            for finding in findings
        ]
        span = {"samples": len(times_s), "start_s": times_s[0], "end_s": times_s[-1]}
        print(as_json(span | {"rails": probed, "notes": notes, "rules": rules, "not_checked": [*check.not_checked()]}))
    else:
        print(f"{len(times_s):,} samples from {duration(times_s[0])} to {duration(times_s[-1])}")
        for rail, trace in check.traces.items():
            print(f"  {rail.upper():8} {capture.sources[rail]}, noise {trace.noise_v * 1e3:.0f} mV")
        print(*(f"{labelled(note)}\n" for note in notes), sep="")
        print_results((each.result, each.rule, each.section, each.requirement, each.detail) for each in findings)
        print(*(f"Not checked: {text}\n" for text in check.not_checked()), sep="")
        listed = [(each, finding) for finding in findings for each in finding.violations[:_LISTED_IN_TEXT]]
        for violation, finding in sorted(listed, key=lambda pair: pair[0].time_s):
            lasts = f" for {duration(violation.end_s - violation.time_s)}" * (violation.end_s > violation.time_s)
            print(f"at {duration(violation.time_s, 7)}{lasts}: {violation.message} ({finding.rule})")
        if more := sum(len(finding.violations) for finding in findings) - len(listed):
            print(f"and {more} more; --json lists them")
        print(f"Rules{' asked for' if wanted else ''}: {tally(results)}")
        if "not shown" in results and not wanted:
            print("If the capture is meant to show only some rules, name them with --rules.")
    raise typer.Exit(exit_status(results, notes))
