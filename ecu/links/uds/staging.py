"""Keeps a tester's downloads in files until a routine uses them."""

import asyncio
import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

from diagnostics.application import Region
from diagnostics.codes import Negative, Nrc
from ecu.links.uds.refusals import as_negative

FOLDER_NAME = "uds-downloads"
_SPARE_BYTES = 1 << 20  # a download must not take the room that the store needs


class Staging:
    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._folder = None if state_dir is None else state_dir / FOLDER_NAME
        self._open: Path | None = None
        self._complete: dict[str, Path] = {}
        self.discard()  # what a killed daemon left behind

    async def open(self, region: Region, size: int) -> None:
        self._complete.pop(region.name, None)
        try:
            self._open = await asyncio.to_thread(self._create, region.name, size)
        except OSError as error:
            raise Negative(Nrc.DOWNLOAD_REFUSED, f"cannot stage the download: {error.strerror or error}") from error

    async def write(self, offset: int, data: bytes) -> None:
        assert self._open is not None
        with as_negative():
            await asyncio.to_thread(_write_at, self._open, offset, data)

    def close(self, complete: bool) -> None:
        path, self._open = self._open, None
        assert path is not None
        if complete:
            self._complete[path.name] = path
        else:
            with suppress(OSError):
                path.unlink()

    def path(self, region: Region) -> Path:
        if region.name not in self._complete:
            raise Negative(Nrc.OUT_OF_SEQUENCE, f"download the {region.name} first")
        return self._complete[region.name]

    def discard(self) -> None:
        self._complete.clear()
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
        if self._state_dir is None:
            self._folder = None

    def _create(self, name: str, size: int) -> Path:
        if self._folder is None:
            from tempfile import mkdtemp

            self._folder = Path(mkdtemp(prefix=f"{FOLDER_NAME}-"))
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = self._folder / name
        path.write_bytes(b"")
        if shutil.disk_usage(self._folder).free < size + _SPARE_BYTES:
            raise OSError(f"no room for {size} bytes")
        return path


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_at(path: Path, offset: int, data: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
