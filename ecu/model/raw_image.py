"""Tells the files that people take for firmware from a raw image of the flash."""

import codecs
import re

from ecu.model.errors import BadArgument

_HEAD_BYTES, _TEXT_CHARS = 4096, 256
_CONVERT = "convert it to a raw image, as `objcopy -I {} -O binary --gap-fill 0xff IN OUT` does"
_RECORDS = {  # a whole line, which may follow a comment
    r"^\s*:[0-9A-Fa-f]{10,}\s*$": f"Intel HEX; {_CONVERT.format('ihex')}",
    r"^\s*S\d[0-9A-Fa-f]{8,}\s*$": f"in S-records; {_CONVERT.format('srec')}",
}
_UNPACK = "; unpack it, and give the raw image"
_MAGIC = {  # from each format's specification
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": f"a ZIP archive{_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|MSCF\0\0\0\0|.{257}ustar": f"an archive{_UNPACK}",
    rb"\x1f\x8b\x08|BZh[1-9]|\xfd7zXZ\0|\x28\xb5\x2f\xfd": f"compressed{_UNPACK}",
    rb"\x7fELF": "an ELF program; give a raw image of the whole flash",
}


def require_raw(image: bytes) -> None:
    """Raises BadArgument with what the file is instead. No public document says what a valid image looks like."""
    head = image[:_HEAD_BYTES]
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = head.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\r", "\n")
    found = [what for magic, what in _MAGIC.items() if re.match(magic, head, re.DOTALL)]
    found += [what for line, what in _RECORDS.items() if re.search(line, text, re.MULTILINE)]
    start = "".join(text[:_TEXT_CHARS].split())
    if start.isprintable() and "\ufffd" not in start:
        found.append("text; give a raw image of the whole flash")
    if found:
        raise BadArgument(f"the file is {found[0]}. The flash is unchanged")
