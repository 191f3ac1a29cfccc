"""`dlp-ecu check video`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecu.config.hardware import ControllerName
from ecu.model.errors import InputError
from ecu.tools.bringup.console import AsJson, as_json, exit_status, labelled, print_results, tally

if TYPE_CHECKING:
    from ecu.tools.bringup.video import Verdict
    from ecu.tools.bringup.video_modes import Mode


def command(
    mode: Annotated[
        list[str],
        typer.Argument(
            help="Such as 1920x1080@60, a modeline, or text from modetest, xrandr, the X server's log, edid-decode "
            "or a device tree. A file's name reads that file, and - reads standard input."
        ),
    ],
    chipset: Annotated[ControllerName, typer.Option(case_sensitive=False, help="The display controller.")] = "dlpc431",
    stereo: Annotated[bool, typer.Option("--3d", help="The frames alternate between the eyes.")] = False,
    wanted: Annotated[
        str | None,
        typer.Option("--only", metavar="MODE", help="Of several modes: current, preferred, 1280x720 or 1280x720@60."),
    ] = None,
    json: AsJson = False,
) -> None:
    """Check video modes against a controller's size, rate, clock and blanking rules.

    Exits with 1 if a rule fails, and with 3 if one is not shown or the input is in doubt.
    """
    from ecu.tools.bringup.video import check_mode, overall
    from ecu.tools.bringup.video_modes import find_modes, only

    if unknown := [word for word in mode if word.startswith("--")]:
        raise InputError(f"no such option: {unknown[0]}")
    notes: list[str] = []
    modes = find_modes(_text(mode), notes)
    checked = {each: check_mode(chipset, each, stereo) for each in (only(modes, wanted) if wanted else modes)}
    results = [overall(verdicts) for verdicts in checked.values()]
    notes = list(dict.fromkeys(notes))
    if json:
        reports = [_report(*each) for each in checked.items()]
        print(
            as_json(
                {"controller": chipset, **(reports[0] if len(reports) == 1 else {"modes": reports}), "notes": notes}
            )
        )
    else:
        print(*(f"{labelled(note)}\n" for note in notes), sep="", end="")
        if len(checked) == 1:
            ((one, verdicts),) = checked.items()
            print_results((each.result, each.section, each.rule, each.detail) for each in verdicts)
            clock = f" at {one.clock_mhz:.5g} MHz" if one.clock_mhz else ""
            print(f"{one}{clock} on the {chipset.upper()}: {tally([each.result for each in verdicts])}")
        else:
            print_results((result, *_summary(*each)) for result, each in zip(results, checked.items(), strict=True))
            print(f"Modes on the {chipset.upper()}: {tally(results)}; --only MODE shows one in full")
    raise typer.Exit(exit_status(results, notes))


def _text(words: list[str]) -> str:
    from ecu.config.text import read_text
    from ecu.tools.bringup.video_modes import MAX_BYTES

    paths = ["/dev/stdin" if word == "-" else word for word in words]
    if all(map(os.path.exists, paths)):  # unlike Path's, it takes any text
        return "\n".join(read_text(Path(path), MAX_BYTES) for path in paths)
    # Each argument that is a mode by itself stands on a line of its own.
    return ("\n" if all("@" in word for word in words) else " ").join(words)


def _report(mode: "Mode", verdicts: list["Verdict"]) -> dict[str, Any]:
    size = {"width": mode.width, "height": mode.height, "frame_hz": mode.frame_hz, "clock_mhz": mode.clock_mhz}
    return size | {"marks": mode.marks, "rules": [verdict._asdict() for verdict in verdicts]}


def _summary(mode: "Mode", verdicts: list["Verdict"]) -> tuple[str, ...]:
    failed, unshown = ([each.rule for each in verdicts if each.result == result] for result in ("fail", "not shown"))
    detail = ", ".join(failed) or f"not shown: {', '.join(unshown)}"
    return str(mode), f"{mode.clock_mhz:.5g} MHz" if mode.clock_mhz else "", " ".join(mode.marks), detail
