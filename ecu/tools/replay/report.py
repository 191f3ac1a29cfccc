"""What `check can` prints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dbc import j1939
from dbc.discards import Discard
from dbc.model import Message, id_text
from ecu.config import Config
from ecu.links.can.matrix import Matrix, load_matrix
from ecu.model.errors import InputError
from ecu.tools.bringup.can_review import aligned, describe_id
from ecu.tools.replay.logs import Log
from ecu.tools.replay.run import Findings, MessageTally, SignalTally, replay
from ecu.validation.can import review

_MAX_EVENTS = 200  # in the text; JSON has them all
_ORDINARY = (Discard.NOT_AVAILABLE, Discard.ADDRESS)  # a sound bus has these too
_VERDICTS = {
    "pass": "Passed: every signal was understood, with no code and no bad frame or value.",
    "fail": "Failed: the unit set a code, or discarded a bad frame or value.",
    "not shown": "Not shown: nothing failed, but the warnings leave something open.",
}


def check_log(path: Path, config: Config, channel: str | None) -> dict[str, Any]:
    matrix, log = load_matrix(config), Log(path)
    found = replay(config, log, channel)
    if channel is not None and channel not in found.channels:
        raise InputError(f"{path}: has no channel {channel!r}, only {', '.join(sorted(found.channels)[:20])}")
    inputs = [each.layout for each in matrix.received]
    refusals = [f"the unit would refuse this config: {each}" for each in review(config) if each.kind == "error"]
    doubts = [*refusals, *log.doubts, *_doubts(matrix, found)]
    return {
        "result": "fail" if _failed(matrix, found) else "not shown" if doubts else "pass",
        "frames": found.channels[channel] if channel else found.channels.total(),
        "duration_s": round(found.duration_s, 6),
        "messages": [_message(layout.message, found) for layout in inputs],
        "signals": [
            _signal(name, f"{layout.message.name}.{field.signal.name}", found.signals.get(name, SignalTally()))
            for layout in inputs
            for name, field in layout.fields.items()
        ],
        "events": [{"time_s": round(event.time_s, 3), "what": event.what} for event in found.events],
        "discards": [
            {
                "what": subject,
                "reason": reason.value,
                "why": reason.meaning,
                "count": tally.count,
                "first_s": round(tally.first_s, 6),
                "example": tally.example.text,
            }
            for (subject, reason), tally in found.discards.items()
        ],
        "codes": sorted(set(found.codes.values())),
        "state": found.final.state.label,
        "inhibit": found.final.request.inhibit,
        "skipped": dict(log.skipped),
        "warnings": doubts,
    }


def _failed(matrix: Matrix, found: Findings) -> bool:
    """A signal that the log never gives may just not have been recorded, so its time-out proves nothing."""
    unproven = {fault for each in matrix.received for fault in each.faults.values()} - found.lost
    return bool(found.codes.keys() - unproven) or any(reason not in _ORDINARY for _, reason in found.discards)


def _message(message: Message, found: Findings) -> dict[str, Any]:
    tally = found.messages.get(message.name, MessageTally())
    counts = {"frames": tally.frames, "used": tally.used, "longest_gap_s": round(tally.longest_gap_s, 6)}
    return {"name": message.name, "id": describe_id(message), **counts}


def _signal(ours: str, theirs: str, tally: SignalTally) -> dict[str, Any]:
    seen = {"lowest": tally.lowest, "highest": tally.highest, "labels": dict(tally.labels), "last": tally.last}
    return {"ours": ours, "signal": theirs, "values": tally.values, **seen}


def _doubts(matrix: Matrix, found: Findings) -> Iterator[str]:
    for layout in (each.layout for each in matrix.received):
        message, tally = layout.message, found.messages.get(layout.message.name)
        if tally is None:
            near = [id_text(*key) for key in found.ids if _resembles(message, *key)]
            hint = f"; it has {', '.join(near[:4])}, so see can.messages.{message.name}" if near else ""
            yield f"{message.name} ({message.id_text}) never appears in the log{hint}"
            continue
        if len(tally.channels) > 1:
            channels = " and ".join(sorted(tally.channels)[:20])
            yield f"{message.name} came on the channels {channels}, which were mixed; choose one with --channel"
        if unseen := [name for name in layout.fields if name not in found.signals]:
            yield f"no frame of {message.name} gave a value for {', '.join(unseen)}"
    for message in (layout.message for layout in matrix.sent):
        if count := found.ids[message.can_id, message.extended]:
            yield (
                f"{count} frames have the ID {message.id_text}, under which the unit sends {message.name}. "
                "Unless the unit was on the bus, another one uses that ID"
            )


def _resembles(message: Message, can_id: int, extended: bool) -> bool:
    """The same number in the other format, or the same J1939 parameter group."""
    same_group = not (can_id ^ message.can_id) & j1939.group_mask(message.can_id)
    return can_id == message.can_id or (extended and message.extended and same_group)


def lines(path: Path, report: dict[str, Any]) -> Iterator[str]:
    skipped = "".join(f"; {count} {what} left out" for what, count in report["skipped"].items())
    yield f"{path}: {report['frames']} frames in {report['duration_s']:.3f} s{skipped}"
    yield "\nMessages that the unit reads:"
    yield from _table(
        ["Message", "ID", "Frames", "Used", "Longest gap"],
        [
            [m["name"], m["id"], m["frames"], m["used"], f"{m['longest_gap_s']:.3f} s" if m["used"] > 1 else ""]
            for m in report["messages"]
        ],
    )
    yield "\nWhat it understood:"
    yield from _table(
        ["Ours", "Signal", "Values", "Seen"],
        [[each["ours"], each["signal"], each["values"], _seen(each)] for each in report["signals"]],
    )
    yield "\nWhat it did, on a simulated board:"
    events = report["events"]
    yield from (f"  {event['time_s']:9.3f} s  {event['what']}" for event in events[:_MAX_EVENTS])
    if len(events) > _MAX_EVENTS:
        yield f"  and {len(events) - _MAX_EVENTS} more, which --json lists"
    forbidden = f" ({report['inhibit']})" if report["inhibit"] else ""
    yield f"  It ends in the state {report['state']}{forbidden}. Codes set: {', '.join(report['codes']) or 'none'}."
    yield "\nWhat it discarded:"
    yield from _table(
        ["What", "Count", "First at", "First frame", "Why"],
        [
            [
                each["what"],
                each["count"],
                f"{each['first_s']:.3f} s",
                each["example"],
                f"{each['reason']}: {each['why']}",
            ]
            for each in report["discards"]
        ],
    )
    yield from (f"warning: {warning}" for warning in report["warnings"])
    yield f"\n{_VERDICTS[report['result']]}"


def _table(headings: list[str], rows: list[list[Any]]) -> list[str]:
    return aligned([headings, *([str(cell) for cell in row] for row in rows)]) if rows else ["  nothing"]


def _seen(signal: dict[str, Any]) -> str:
    if signal["lowest"] is None:
        return ", ".join(f"{label} ({count})" for label, count in signal["labels"].items())
    if signal["lowest"] == signal["highest"]:
        return f"{signal['last']:.10g}"
    return f"{signal['lowest']:.10g} to {signal['highest']:.10g}, last {signal['last']:.10g}"
