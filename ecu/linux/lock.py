"""One daemon to a state directory."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ecu.config.identity import STATE_DIR_MODE
from ecu.model.errors import InputError

log = logging.getLogger(__name__)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Locks the directory itself: that needs no space or write access, and a killed daemon leaves nothing behind."""
    with ExitStack() as stack:
        with suppress(OSError):
            folder.mkdir(STATE_DIR_MODE, parents=True, exist_ok=True)
        try:
            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"state_dir: another dlp-ecu is using {folder}") from None
        except OSError as error:
            log.warning("state_dir: cannot lock %s: %s", folder, error.strerror)
        yield
