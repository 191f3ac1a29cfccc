"""`dlp-ecu check`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from ecu.bringup.console import AsJson, as_json, column_mapping, print_results, tally
from ecu.config.hardware import ControllerName
from ecu.errors import InputError

command = typer.Typer(help="Check a config, a capture of the DMD's rails, or a video mode.")
_LISTED_IN_TEXT, _LISTED_IN_JSON = 5, 1000  # violations of one rule


@command.command()
def config(file: Annotated[Path, typer.Argument(help="The unit's config.")], json: AsJson = False) -> None:
    """Validate a config and the files that it names, and show its limits. Touches no hardware."""
    from ecu.bringup.review import SETTINGS, review

    found = review(file)
    if json:
        print(as_json(asdict(found)))
        return
    sources = {limit.label: settings for limit, settings in SETTINGS.items()}
    print(f"{file} is valid: unit {found.unit}, {found.controller.upper()}\n")
    print(f"Full brightness is {found.full_w:.4g} W on the DMD. The limits on it:")
    for limit, most_w in found.limits_w.items():
        print(f"  {limit:9} {most_w:8.4g} W  {'binds' if limit == found.limited_by else '':5}  from {sources[limit]}")
    print(
        f"The array is held at or under {found.target_c:g} °C, "
        f"which allows full brightness up to a reading of {found.full_up_to_sensor_c:.1f} °C."
    )
    for warning in found.warnings:
        print(f"warning: {warning}")


@command.command()
def rails(
    captures: Annotated[list[Path], typer.Argument(help="A scope's CSV file, or one for each channel.")],
    columns: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="RAIL=COLUMN", help="The column of vdd, vddi, voffset, vbias, vreset or time."),
    ] = None,
    time_unit: Annotated[Literal["s", "ms", "us", "ns"], typer.Option(help="For times that have none.")] = "s",
    off_v: Annotated[float, typer.Option(help="A mirror rail this near to ground counts as off.")] = 1.0,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it as PNG, SVG or PDF.")] = None,
    json: AsJson = False,
) -> None:
    """Check the DLP3944-Q1's supply levels and sequence in an oscilloscope capture. Exits with 1 on a violation."""
    from ecu.bringup.capture import read_capture
    from ecu.bringup.rails import RailCheck, duration

    if not 0 < off_v <= 6:
        raise InputError("--off-v must be above 0 and at most 6")
    capture = read_capture(captures, column_mapping(columns), time_unit)
    check = RailCheck(capture, off_v)
    findings, times_s = check.findings(), capture.times_s
    if plot:
        from ecu.bringup import rails_plot

        rails_plot.plot(capture, findings, plot)
    if json:
        probed = {
            rail: {"column": capture.sources[rail], "noise_v": each.noise_v} for rail, each in check.traces.items()
        }
        rules = [
            {key: getattr(finding, key) for key in ("rule", "section", "requirement", "result", "detail")}
            | {"violation_count": len(finding.violations)}
            | {"violations": [violation._asdict() for violation in finding.violations[:_LISTED_IN_JSON]]}
            for finding in findings
        ]
        span = {"samples": len(times_s), "start_s": times_s[0], "end_s": times_s[-1]}
        print(as_json(span | {"rails": probed, "notes": capture.notes, "rules": rules}))
    else:
        print(f"{len(times_s):,} samples from {duration(times_s[0])} to {duration(times_s[-1])}")
        for rail, trace in check.traces.items():
            print(f"  {rail.upper():8} {capture.sources[rail]}, noise {trace.noise_v * 1e3:.0f} mV")
        print(*(f"note: {note}\n" for note in capture.notes), sep="")
        print_results((each.result, each.section, each.requirement, each.detail) for each in findings)
        print()
        listed = [(each, finding) for finding in findings for each in finding.violations[:_LISTED_IN_TEXT]]
        for violation, finding in sorted(listed, key=lambda pair: pair[0].time_s):
            lasts = f" for {duration(violation.end_s - violation.time_s)}" * (violation.end_s > violation.time_s)
            print(f"at {duration(violation.time_s, 7)}{lasts}: {violation.message} ({finding.rule})")
        if more := sum(len(finding.violations) for finding in findings) - len(listed):
            print(f"and {more} more; --json lists them")
        print(f"Rules: {tally([finding.result for finding in findings])}")
    raise typer.Exit(any(finding.violations for finding in findings))


@command.command(context_settings={"ignore_unknown_options": True})  # a modeline's -hsync is no option
def video(
    mode: Annotated[list[str], typer.Argument(help="Such as 1920x1080@60, or a modeline.")],
    chipset: Annotated[ControllerName, typer.Option(case_sensitive=False, help="The display controller.")] = "dlpc431",
    stereo: Annotated[bool, typer.Option("--3d", help="The frames alternate between the eyes.")] = False,
    json: AsJson = False,
) -> None:
    """Check a video mode against a controller's size, rate, clock and blanking rules. Exits with 1 on a failure."""
    from ecu.bringup.video import check_mode, parse_mode

    if unknown := [word for word in mode if word.startswith("--")]:
        raise InputError(f"no such option: {unknown[0]}")
    parsed = parse_mode(" ".join(mode))
    verdicts = check_mode(chipset, parsed, stereo)
    if json:
        size = {"width": parsed.width, "height": parsed.height, "frame_hz": parsed.frame_hz}
        print(as_json({"controller": chipset, **size, "rules": [verdict._asdict() for verdict in verdicts]}))
    else:
        print_results((each.result, each.section, each.rule, each.detail) for each in verdicts)
        print(f"{parsed} on the {chipset.upper()}: {tally([verdict.result for verdict in verdicts])}")
    raise typer.Exit(any(verdict.result == "fail" for verdict in verdicts))
