import json
import math
from pathlib import Path
from typing import Annotated

import typer

from ecu.model.errors import InputError


def command(
    incident_w: Annotated[float, typer.Option(help="Optical power on the DMD.", metavar="W")],
    diode_c: Annotated[float | None, typer.Option(help="Temperature of the DMD's diode.", metavar="T")] = None,
    ceramic_c: Annotated[float | None, typer.Option(help="Temperature at test point TP1.", metavar="T")] = None,
    mirrors_on: Annotated[float, typer.Option(help="Picture: 0 black (the worst case) to 1 white.")] = 0.0,
    config: Annotated[Path | None, typer.Option(help="Use this unit's DMD, optics and LEDs.", metavar="FILE")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Work out the array temperature, the power densities and the unit's limit. Exits with 1 outside a rating."""
    from ecu.config.load import load_config
    from ecu.config.reference import reference_config
    from ecu.model.values import Limit
    from ecu.physics import optical
    from ecu.physics.leds import LightSource
    from ecu.physics.thermal import ThermalPath

    measured_c = ceramic_c if diode_c is None else diode_c
    if measured_c is None or None not in (diode_c, ceramic_c):
        raise InputError("give one of --diode-c and --ceramic-c")
    _require("--ceramic-c" if diode_c is None else "--diode-c", measured_c, -273.15, 1000)
    _require("--incident-w", incident_w, 0, 10_000)
    _require("--mirrors-on", mirrors_on, 0, 1)
    board = load_config(config) if config else reference_config()
    dmd, optics = board.dmd, board.optics
    if diode_c is not None and dmd.array_to_diode_k_per_w is None:
        raise InputError(f"the {board.chipset.controller}'s DMD has no diode; use --ceramic-c")

    path = ThermalPath(dmd, optics, at_ceramic=diode_c is None, mirrors_on=mirrors_on)
    array_c = path.array_c(measured_c, incident_w)
    limits_w = {Limit.THERMAL: path.max_incident_w(measured_c, board.target_c)} | optical.allowed_w(board)
    if path.array_c(measured_c, 0) < dmd.min_array_c:
        limits_w[Limit.THERMAL] = 0.0  # too cold to operate
    limited_by, limit_w = optical.binding(limits_w)
    rated_w = min(optical.optical_limits_w(dmd, optics).values(), default=math.inf)
    within_ratings = dmd.min_array_c <= array_c <= dmd.max_array_c and incident_w <= rated_w
    uv = optical.uv_mw_per_cm2(dmd, optics, incident_w)
    overfill = optical.overfill_mw_per_mm2(dmd, optics, incident_w)
    leds = LightSource(board.leds)
    led_codes = leds.codes(incident_w) if leds.min_w <= incident_w <= leds.max_w else None

    if as_json:
        result = {
            "array_temp_c": array_c,
            "uv_mw_per_cm2": uv,
            "overfill_mw_per_mm2": overfill,
            "limit_w": limit_w,
            "limited_by": limited_by.label,
            "limits_w": {limit.label: watts for limit, watts in limits_w.items()},
            "within_ratings": within_ratings,
            "margin_w": limit_w - incident_w,
            "absorption": path.absorption,
            "heat_w": path.heat_w(incident_w),
            "led_codes": led_codes,
        }
        print(json.dumps(result, indent=2))
        raise typer.Exit(not within_ratings)

    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table("", "Now", "Rated", "Margin", "Allows", box=box.SIMPLE_HEAD)
    for limit, name, value, rated, unit, digits in (
        (Limit.THERMAL, "Array temperature", array_c, dmd.max_array_c, "°C", 1),
        (Limit.UV, "UV density", uv, dmd.max_uv_mw_per_cm2, "mW/cm²", 3),
        (Limit.OVERFILL, "Aperture overfill", overfill, dmd.max_overfill_mw_per_mm2, "mW/mm²", 1),
        (Limit.RATING, "Incident power", incident_w, dmd.max_incident_w, "W", 2),
    ):
        if value is not None and rated is not None:
            allows = f"{limits_w[limit]:.2f} W" if limit in limits_w else "any"
            margin = f"{rated - value:.{digits}f}" + (" OVER" if value > rated else "")
            style = "red" if value > rated else ""
            table.add_row(name, f"{value:.{digits}f} {unit}", f"{rated:g}", margin, allows, style=style)
    print(
        f"The board of {config}:" if config else "The example board of the DLP3944-Q1 data sheet; --config names yours:"
    )
    Console().print(table)
    print(f"Heat: {path.heat_w(incident_w):.2f} W, with {path.absorption:.3f} of the light absorbed.")
    print(f"LED codes: {', '.join(map(str, led_codes)) if led_codes else 'outside the calibrated range'}.")
    print(f"Limit: {limit_w:.2f} W ({limited_by.label}), while the measured point stays at {measured_c:g} °C.")
    strong = optical.led_margin(board)
    print(f"The limits allow for LEDs {strong:.2f} times as strong, and hold the array at {board.target_c:g} °C.")
    if array_c < dmd.min_array_c:
        print(f"The array is UNDER its rating of {dmd.min_array_c:g} °C.")
    raise typer.Exit(not within_ratings)


def _require(option: str, value: float, lowest: float, highest: float) -> None:
    if not (math.isfinite(value) and lowest <= value <= highest):
        raise InputError(f"{option} must be from {lowest:g} to {highest:g}, not {value:g}")
