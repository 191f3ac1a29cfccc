"""Keeps a tester's downloads in files until a routine uses them."""

import asyncio
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from diagnostics.application import Region
from diagnostics.codes import Negative, Nrc
from ecu.links.uds.refusals import as_negative

FOLDER_NAME = "uds-downloads"
_SPARE_BYTES = 1 << 20  # a download must not take the room that the store needs


class Staging:
    """The disk work runs in order in one thread, which starts with the first download."""

    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._thread = ThreadPoolExecutor(1, "staging")
        self._folder: Path | None = None  # while it may hold files
        self._open: Path | None = None
        self._complete: dict[str, Path] = {}
        if state_dir is not None and (state_dir / FOLDER_NAME).exists():  # left by a killed daemon
            self._folder = state_dir / FOLDER_NAME
            self.discard()

    async def open(self, region: Region, size: int) -> None:
        self.drop(region)
        try:
            self._folder = self._folder or _new_folder(self._state_dir)
            self._open = self._folder / region.name
            await asyncio.get_running_loop().run_in_executor(self._thread, _create, self._open, size)
        except OSError as error:
            raise Negative(Nrc.DOWNLOAD_REFUSED, f"cannot stage the download: {error.strerror or error}") from error

    async def write(self, offset: int, data: bytes) -> None:
        assert self._open is not None
        with as_negative():
            await asyncio.get_running_loop().run_in_executor(self._thread, _write_at, self._open, offset, data)

    def close(self, complete: bool) -> None:
        assert self._open is not None
        if complete:
            self._complete[self._open.name] = self._open

    def path(self, region: Region) -> Path:
        if region.name not in self._complete:
            raise Negative(Nrc.OUT_OF_SEQUENCE, f"download the {region.name} first")
        return self._complete[region.name]

    def drop(self, region: Region) -> None:
        self._complete.pop(region.name, None)

    def discard(self) -> None:
        self._complete.clear()
        folder, self._folder = self._folder, None
        if folder is not None:
            asyncio.get_running_loop().run_in_executor(self._thread, partial(shutil.rmtree, folder, ignore_errors=True))


def _new_folder(state_dir: Path | None) -> Path:
    if state_dir is not None:
        return state_dir / FOLDER_NAME
    from tempfile import mkdtemp

    return Path(mkdtemp(prefix=f"{FOLDER_NAME}-"))


def _create(path: Path, size: int) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.write_bytes(b"")
    if shutil.disk_usage(path).free < size + _SPARE_BYTES:
        raise OSError(f"no room for {size} bytes")


def _write_at(path: Path, offset: int, data: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
