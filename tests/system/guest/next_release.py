"""Runs in the guest: makes a wheel of version 99 whose command hands over to PROGRAM, unless $REFUSE names its verb."""

import sys
import zipfile
from pathlib import Path

program, folder = sys.argv[1], Path(sys.argv[2])
files = {
    "data/scripts/dlp-ecu": f"""#!/bin/sh
echo "version 99 runs $1"
case $1 in "$REFUSE") exit 2 ;; --version) exit ;; esac
exec {program} "$@"
""",
    "dist-info/METADATA": "Metadata-Version: 2.1\nName: dlp-ecu\nVersion: 99\n",
    "dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    "dist-info/RECORD": "",
}
folder.mkdir()
with zipfile.ZipFile(folder / "dlp_ecu-99-py3-none-any.whl", "w") as wheel:
    for name, text in files.items():
        entry = zipfile.ZipInfo(f"dlp_ecu-99.{name}")
        entry.external_attr = 0o100755 << 16
        wheel.writestr(entry, text)
