"""What `check config` says about [can]: how each mapped signal is understood."""

from collections.abc import Sequence

from dbc import j1939
from dbc.codec import Choice, Field, Layout
from dbc.model import Message
from ecu.config import Config
from ecu.links.can.matrix import Input, load_matrix
from ecu.validation.can import span_text

_HEADINGS = ("ours", "signal", "id", "scaling", "supervision", "protection")


def signals(config: Config) -> list[dict[str, str]]:
    """One row for each mapped signal."""
    if config.can is None or not config.can.signals:
        return []
    matrix = load_matrix(config)
    inputs = {each.layout: each for each in matrix.received}
    rows = {
        name: {
            "ours": name,
            "signal": f"{layout.message.name}.{field.signal.name}",
            "id": describe_id(layout.message),
            "scaling": _scaling(field),
            "supervision": _supervision(name, layout, inputs.get(layout)),
            "protection": _protection(layout, field),
        }
        for layout in matrix.layouts
        for name, field in layout.fields.items()
    }
    return [rows[name] for name in config.can.signals]


def table(rows: Sequence[dict[str, str]]) -> list[str]:
    """The lines to print. The scaling goes last, because a value table can be long."""
    order = sorted(_HEADINGS, key=lambda heading: heading == "scaling")
    cells = [[heading.upper() if heading == "id" else heading.title() for heading in order]]
    cells += [[row[heading] for heading in order] for row in rows]
    return ["Mapped CAN signals:", *aligned(cells)] if rows else []


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A maker's text could hold a terminal's control codes, which are replaced."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return list(map(_printable, lines))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def describe_id(message: Message) -> str:
    if not message.j1939:
        return message.id_text
    group, source = (message.can_id & j1939.group_mask(message.can_id)) >> 8, message.can_id & 0xFF
    return f"{message.id_text} (PGN {group} from {'any' if source == j1939.ANY_ADDRESS else f'0x{source:02X}'})"


def _scaling(field: Field) -> str:
    no_value = field.signal.no_value
    if isinstance(field, Choice):
        meaning = ", ".join(f"{raw}={label}" for raw, label in sorted(field.pairs))
    else:
        shift = f" {'-' if field.offset < 0 else '+'} {abs(field.offset):.10g}" if field.offset else ""
        meaning = f"raw x {field.scale:.10g}{shift}, {span_text(field)}"
    return meaning + (f"; not available: {', '.join(map(str, sorted(no_value)))}" if no_value else "")


def _supervision(name: str, layout: Layout, source: Input | None) -> str:
    if source is None:
        return f"sent every {layout.message.cycle_ms} ms"
    if source.timeout_s is None:
        return "none"
    timeout_s = source.page_timeouts_s.get(name, source.timeout_s)
    return f"{timeout_s:g} s, {'from the start' if source.required else 'once heard'}"


def _protection(layout: Layout, field: Field) -> str:
    for guard in layout.guards:
        if guard.covers(field.signal):
            data_id = getattr(guard.profile, "data_id", None)
            return f"E2E profile {guard.number}" + ("" if data_id is None else f", data ID 0x{data_id:X}")
    return "none"
