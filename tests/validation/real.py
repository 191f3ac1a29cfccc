"""A config for a real board that gives up no protection, and the validation of its changes."""

import copy

from ecu.config.reference import reference_settings
from ecu.validation import validate
from tests.support import to_toml

WIRING = {
    "kind": "linux",
    "i2c": "/dev/i2c-77",
    "proj_on": {"chip": "/dev/gpiochip77", "line": 1},
    "host_irq": {"chip": "/dev/gpiochip77", "line": 2},
}


def real_settings(part="dlpc431", **changes):
    """A table among `changes` is merged into the board's, and None removes a key."""
    usual = {"chipset": {"dmd_id": 0x1234}, "board": WIRING, "sensor": {"ambient_input": "ambient"}}
    usual |= {"can": {}} if part == "dlpc431" else {"optics": {"screen_lm_per_w": 261.0}}
    return _merged(copy.deepcopy(reference_settings(part, unit="rear", state_dir="state", **usual)), changes)


def _merged(table, changes):
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = _merged(table.get(key, {}), value) if isinstance(value, dict) else value
    return table


def validated(folder, settings, **options):
    (folder / "unit.toml").write_text(to_toml(settings))
    return validate(folder / "unit.toml", **options)
