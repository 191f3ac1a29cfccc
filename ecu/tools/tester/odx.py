"""ODX 2.2 elements for the catalogue's records. The order of children follows the schema's."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from diagnostics.records import Choice, Field, Number, Octets, Record, Repeated, Text
from ecu.model.faults import Fault, code_text

_UNIT_NAMES = {
    "°C": "degree_celsius", "K": "kelvin", "W": "watt", "V": "volt", "%": "percent", "s": "second", "km": "kilometre",
    "rpm": "rpm",
}  # fmt: skip
_ABBREVIATIONS = {"did", "dtc", "dmd", "led", "pmic", "can", "crc", "id", "nrc", "sid", "vin", "uds", "i2c", "e2e"}
_UNIT_SUFFIXES = {"c": "°C", "k": "K", "w": "W", "v": "V", "pct": "%", "s": "s", "km": "km"}
_SECTIONS = ("DTC-DOPS", "DATA-OBJECT-PROPS", "STRUCTURES", "DYNAMIC-LENGTH-FIELDS", "END-OF-PDU-FIELDS")


class Const(NamedTuple):
    name: str
    value: int
    size: int = 1
    semantic: str = "DATA"


class TroubleCode(NamedTuple):
    name: str = "dtc"
    size: int = 3


class Many(NamedTuple):
    """Items until the message ends."""

    name: str
    item: "list[Parameter]"
    size: None = None


Parameter = Const | TroubleCode | Many | Field


def add(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    """Attribute names are written in lower case with underscores, and `type` stands for xsi:type."""
    names = {key: "xsi:type" if key == "type" else key.upper().replace("_", "-") for key in attributes}
    element = SubElement(parent, tag, {names[key]: str(value) for key, value in attributes.items()})
    element.text = None if text is None else str(text)
    return element


def named(parent: Element, tag: str, name: str, description: str = "", **attributes: object) -> Element:
    element = add(parent, tag, id=f"{tag}.{name}", **attributes)
    _names(element, name)
    if description:
        add(add(element, "DESC"), "p", description.replace("`", ""))
    return element


def _names(element: Element, name: str) -> None:
    """The long name is the short one in words: "Read array temp (°C)"."""
    *words, last = name.split("_")
    words.append(f"({_UNIT_SUFFIXES[last]})" if words and last in _UNIT_SUFFIXES else last)
    text = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in words)
    add(element, "SHORT-NAME", name)
    add(element, "LONG-NAME", name if name.startswith("CP_") else text[:1].upper() + text[1:])


def refer(parent: Element, tag: str, target: Element, **attributes: object) -> Element:
    return add(parent, tag, id_ref=target.attrib["ID"], **attributes)


def text_dop(parent: Element, name: str) -> Element:
    return _identical_dop(parent, name, "A_UTF8STRING", None, "A_UNICODE2STRING")


def plain_dop(parent: Element, name: str, bits: int) -> Element:
    """An unsigned number, as it is."""
    return _identical_dop(parent, name, "A_UINT32", bits // 8, "A_UINT32")


def _identical_dop(parent: Element, name: str, coded: str, size: int | None, physical: str) -> Element:
    dop = named(parent, "DATA-OBJECT-PROP", name)
    add(add(dop, "COMPU-METHOD"), "CATEGORY", "IDENTICAL")
    _coded(dop, coded, size)
    add(dop, "PHYSICAL-TYPE", base_data_type=physical)
    return dop


class Dictionary:
    """Collects a layer's data objects as parameters come to need them."""

    def __init__(self, layer: Element, dtcs: Mapping[Fault, int]) -> None:
        spec = add(layer, "DIAG-DATA-DICTIONARY-SPEC")
        self._sections = {tag: add(spec, tag) for tag in _SECTIONS}
        units = add(add(spec, "UNIT-SPEC"), "UNITS")
        self._units = {symbol: named(units, "UNIT", name) for symbol, name in _UNIT_NAMES.items()}
        for symbol, unit in self._units.items():
            add(unit, "DISPLAY-NAME", symbol)
        self._objects: dict[Field, Element] = {}
        self._names: set[str] = set()
        self._count = plain_dop(self._sections["DATA-OBJECT-PROPS"], self._unique("item_count"), 8)
        self._trouble_code = _trouble_codes(self._sections["DTC-DOPS"], dtcs)

    def parameters(self, parent: Element, parameters: Iterable[Parameter]) -> None:
        params, position = add(parent, "PARAMS"), 0
        for parameter in parameters:
            kind, semantic = ("CODED-CONST", parameter.semantic) if isinstance(parameter, Const) else ("VALUE", "DATA")
            param = add(params, "PARAM", type=kind, semantic=semantic)
            _names(param, parameter.name)
            add(param, "BYTE-POSITION", position)
            position += parameter.size or 0
            if isinstance(parameter, Const):
                add(param, "CODED-VALUE", int(parameter.value))
                _coded(param, "A_UINT32", parameter.size)
            else:
                refer(param, "DOP-REF", self._object(parameter))

    def _object(self, parameter: TroubleCode | Many | Field) -> Element:
        if isinstance(parameter, TroubleCode):
            return self._trouble_code
        if isinstance(parameter, Many):
            return self._field("END-OF-PDU-FIELD", parameter.name, parameter.item)
        if parameter not in self._objects:
            if isinstance(parameter, Repeated):
                self._objects[parameter] = self._counted(parameter.name, parameter.item)
            else:
                self._objects[parameter] = self._simple(parameter)
        return self._objects[parameter]

    def _structure(self, name: str, item: Iterable[Parameter]) -> Element:
        structure = named(self._sections["STRUCTURES"], "STRUCTURE", self._unique(f"{name}_item"))
        self.parameters(structure, item)
        return structure

    def _field(self, tag: str, name: str, item: Iterable[Parameter]) -> Element:
        structure = self._structure(name, item)
        field = named(self._sections[f"{tag}S"], tag, self._unique(name))
        refer(field, "BASIC-STRUCTURE-REF", structure)
        return field

    def _counted(self, name: str, item: Record) -> Element:
        field = self._field("DYNAMIC-LENGTH-FIELD", name, item.fields)
        add(field, "OFFSET", 1)
        count = add(field, "DETERMINE-NUMBER-OF-ITEMS")
        add(count, "BYTE-POSITION", 0)
        refer(count, "DATA-OBJECT-PROP-REF", self._count)
        return field

    def _simple(self, field: Number | Choice | Text | Octets) -> Element:
        dop = named(self._sections["DATA-OBJECT-PROPS"], "DATA-OBJECT-PROP", self._unique(field.name))
        method = add(dop, "COMPU-METHOD")
        if isinstance(field, Number):
            _number(dop, method, field)
            if field.unit:
                refer(dop, "UNIT-REF", self._units[field.unit])
            return dop
        coded, physical = "A_UTF8STRING", "A_UNICODE2STRING"
        add(method, "CATEGORY", "TEXTTABLE" if isinstance(field, Choice) else "IDENTICAL")
        if isinstance(field, Choice):
            coded, scales = "A_UINT32", add(add(method, "COMPU-INTERNAL-TO-PHYS"), "COMPU-SCALES")
            for raw, label in field.labels.items():
                add(add(_limited(add(scales, "COMPU-SCALE"), raw, raw), "COMPU-CONST"), "VT", label)
        elif isinstance(field, Octets):
            coded = physical = "A_BYTEFIELD"
        _coded(dop, coded, field.size)
        add(dop, "PHYSICAL-TYPE", base_data_type=physical)
        return dop

    def _unique(self, wanted: str) -> str:
        name, number = wanted, 1
        while name in self._names:
            number += 1
            name = f"{wanted}_{number}"
        self._names.add(name)
        return name


def _number(dop: Element, method: Element, field: Number) -> None:
    coded = "A_INT32" if field.signed else "A_UINT32"
    is_bits = field.size == 4 and not field.unit  # an ID or a register, which must not turn into a float
    as_it_is = field.per_unit == 1 and (field.missing_raw is None or is_bits)
    add(method, "CATEGORY", "IDENTICAL" if as_it_is else "LINEAR" if field.missing_raw is None else "SCALE-LINEAR")
    if not as_it_is:
        conversion = add(method, "COMPU-INTERNAL-TO-PHYS")
        scale = _limited(add(add(conversion, "COMPU-SCALES"), "COMPU-SCALE"), field.lowest_raw, field.highest_raw)
        coefficients = add(scale, "COMPU-RATIONAL-COEFFS")
        numerator = add(coefficients, "COMPU-NUMERATOR")
        add(numerator, "V", 0)
        add(numerator, "V", 1)
        add(add(coefficients, "COMPU-DENOMINATOR"), "V", field.per_unit)
        if field.missing_raw is not None:  # so that a tool that ignores the constraint below shows no false number
            add(add(conversion, "COMPU-DEFAULT-VALUE"), "V", "NaN")
    _coded(dop, coded, field.size)
    add(dop, "PHYSICAL-TYPE", base_data_type=coded if as_it_is else "A_FLOAT64")
    if field.missing_raw is not None:
        missing = add(add(add(dop, "INTERNAL-CONSTR"), "SCALE-CONSTRS"), "SCALE-CONSTR", validity="NOT-AVAILABLE")
        _limited(missing, field.missing_raw, field.missing_raw)
    elif field.limits:
        _limited(add(dop, "INTERNAL-CONSTR"), *(round(limit * field.per_unit) for limit in field.limits))


def _limited(element: Element, lowest: int, highest: int) -> Element:
    add(element, "LOWER-LIMIT", lowest)
    add(element, "UPPER-LIMIT", highest)
    return element


def _coded(parent: Element, base: str, size: int | None) -> None:
    if size is None:
        coded = add(
            parent, "DIAG-CODED-TYPE", type="MIN-MAX-LENGTH-TYPE", base_data_type=base, termination="END-OF-PDU"
        )
        add(coded, "MIN-LENGTH", 0)
    else:
        add(add(parent, "DIAG-CODED-TYPE", type="STANDARD-LENGTH-TYPE", base_data_type=base), "BIT-LENGTH", 8 * size)


def _trouble_codes(parent: Element, numbers: Mapping[Fault, int]) -> Element:
    dop = named(parent, "DTC-DOP", "trouble_codes")
    _coded(dop, "A_UINT32", 3)
    add(dop, "PHYSICAL-TYPE", base_data_type="A_UINT32", display_radix="HEX")
    add(add(dop, "COMPU-METHOD"), "CATEGORY", "IDENTICAL")
    dtcs = add(dop, "DTCS")
    for fault, number in numbers.items():
        dtc = named(dtcs, "DTC", fault.name.lower(), f"Reaction: {fault.reaction.value}. {fault.advice}")
        add(dtc, "TROUBLE-CODE", number)
        add(dtc, "DISPLAY-TROUBLE-CODE", code_text(number))
        add(dtc, "TEXT", fault.meaning)
    return dop
