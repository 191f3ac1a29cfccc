"""Every request that the unit takes, with its positive reply, as ODX describes them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from diagnostics.application import Access, DataId
from diagnostics.codes import (
    Communication,
    Control,
    Report,
    ResetKind,
    RoutineStep,
    Session,
    Setting,
    Sid,
)
from diagnostics.memory import AGING, OCCURRENCES
from diagnostics.records import Choice, Number, Octets
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.tools.tester.odx import Const, Many, Parameter, TroubleCode

_UNLOCKED = Access(needs_unlock=True)


class Service(NamedTuple):
    """`echoed` opens both the request and the reply. `access` narrows what the service ID allows."""

    name: str
    semantic: str
    sid: Sid
    echoed: Sequence[Parameter]
    request: Sequence[Parameter] = ()
    reply: Sequence[Parameter] = ()
    access: Access = Access()
    description: str = ""


def services(unit: Numbering) -> list[Service]:
    return [*_management(), *_security(unit), *_data(unit), *_routines(unit), *_trouble_codes(unit), *_download(unit)]


def _sub(value: int) -> Const:
    return Const("sub_function", value, semantic="SUBFUNCTION")


def _management() -> Iterator[Service]:
    timing = [Number("p2_s", 2, "s", per_unit=1000), Number("p2_star_s", 2, "s", per_unit=100)]
    for session in Session:
        yield Service(f"{session.name.lower()}_session", "SESSION", Sid.SESSION_CONTROL, [_sub(session)], reply=timing)
    for kind in ResetKind:
        yield Service(f"{kind.name.lower()}_reset", "RESET", Sid.ECU_RESET, [_sub(kind)])
    yield Service("tester_present", "TESTERPRESENT", Sid.TESTER_PRESENT, [_sub(0)])
    frames = [Choice("frames", {1: "application", 2: "network_management", 3: "both"})]
    for control in Communication:
        name = f"communication_{control.name.lower()}"
        yield Service(name, "COMMUNICATION", Sid.COMMUNICATION_CONTROL, [_sub(control)], frames)


def _security(unit: Numbering) -> Iterator[Service]:
    scheme, sid = load_scheme(unit.maker), Sid.SECURITY_ACCESS
    seed, key = [Octets("seed", scheme.algorithm.seed_bytes)], [Octets("key", scheme.algorithm.key_bytes)]
    how = f"The key algorithm is {unit.maker.key_algorithm or 'HMAC-SHA-256'}, with the unit's secret."
    for level, kind in {scheme.flash_level: "flash_", scheme.level: ""}.items():
        access = Access(frozenset(session for session in Session if scheme.level_in(session) == level))
        yield Service(f"request_{kind}seed", "SECURITY", sid, [_sub(level)], (), seed, access)
        yield Service(f"send_{kind}key", "SECURITY", sid, [_sub(level + 1)], key, (), access, how)


def _data(unit: Numbering) -> Iterator[Service]:
    for did in unit.dids.values():
        number, fields, about = Const("did", did.number, 2, "ID"), did.record.fields, did.description
        semantic = "IDENTIFICATION" if did.number >> 8 == 0xF1 else "CURRENTDATA"
        yield Service(f"read_{did.name}", semantic, Sid.READ_DATA, [number], reply=fields, description=about)
        if did.write:
            yield Service(f"write_{did.name}", "STOREDDATA", Sid.WRITE_DATA, [number], fields, (), did.write, about)
        if did.control:
            for control in Control:
                name, echoed = f"{control.name.lower()}_{did.name}", [number, Const("control", control)]
                state = fields if control is Control.ADJUST else ()
                yield Service(name, "CONTROL", Sid.IO_CONTROL, echoed, state, fields, did.control, about)


def _routines(unit: Numbering) -> Iterator[Service]:
    for routine in unit.routines.values():
        for step in RoutineStep:
            yield Service(
                f"{step.name.lower()}_{routine.name}",
                "ROUTINE",
                Sid.ROUTINE_CONTROL,
                [_sub(step), Const("routine", routine.number, 2, "ID")],
                routine.options.fields if step is RoutineStep.START else (),
                routine.results.fields,
                routine.access,
                routine.description,
            )


def _frame_values(dids: Sequence[DataId]) -> list[Parameter]:
    return [part for did in dids for part in (Const(f"{did.name}_did", did.number, 2, "ID"), *did.record.fields)]


def _trouble_codes(unit: Numbering) -> Iterator[Service]:
    dtc, status, record = TroubleCode(), Number("status", 1), Number("record", 1)
    mask, available = Number("status_mask", 1), Number("available_status", 1)
    listed: list[Parameter] = [available, Many("codes", [dtc, status])]
    frame: list[Parameter] = [record, Number("did_count", 1), *_frame_values(unit.shown(unit.captured))]
    counter: list[Parameter] = [
        Choice("counter", {OCCURRENCES: "occurrences", AGING: "aging_cycles"}),
        Number("value", 1),
    ]
    layouts: dict[Report, tuple[list[Parameter], list[Parameter]]] = {
        Report.COUNT_BY_STATUS: ([mask], [available, Number("format", 1), Number("count", 2)]),
        Report.BY_STATUS: ([mask], listed),
        Report.FREEZE_FRAME_LIST: ([], [Many("records", [dtc, record])]),
        Report.FREEZE_FRAMES: ([dtc, record], [dtc, status, Many("freeze_frames", frame)]),
        Report.EXTENDED_DATA: ([dtc, record], [dtc, status, Many("counters", counter)]),
        Report.SUPPORTED: ([], listed),
        Report.DETECTION_COUNTERS: ([], [Many("suspects", [dtc, Number("detection_counter", 1, signed=True)])]),
    }
    for kind, (request, reply) in layouts.items():
        yield Service(f"codes_{kind.name.lower()}", "FAULTREAD", Sid.READ_CODES, [_sub(kind)], request, reply)
    about = "The group is one trouble code, or 16777215 (FFFFFF) for all. A locked unit keeps its latched codes."
    yield Service("clear_codes", "FAULTCLEAR", Sid.CLEAR_CODES, [], [Number("group", 3)], description=about)
    for setting in Setting:
        yield Service(f"code_setting_{setting.name.lower()}", "CONTROL", Sid.CODE_SETTING, [_sub(setting)])


def _download(unit: Numbering) -> Iterator[Service]:
    regions = " ".join(f"Address {address}: {region.description}" for address, region in unit.catalogue.regions.items())
    request: list[Parameter] = [Const("format", 0), Const("widths", 0x44), Number("address", 4), Number("size", 4)]
    reply: list[Parameter] = [Const("width", 0x20), Number("max_block_bytes", 2)]
    yield Service("request_download", "FLASH", Sid.REQUEST_DOWNLOAD, [], request, reply, _UNLOCKED, regions)
    yield Service("transfer_data", "FLASH", Sid.TRANSFER_DATA, [Number("block", 1)], [Octets("data")], (), _UNLOCKED)
    yield Service("transfer_exit", "FLASH", Sid.TRANSFER_EXIT, [], access=_UNLOCKED)
