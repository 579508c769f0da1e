"""A folder for unfinished files, which may be as large as the records."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def draft_folder(parent: Path, gateway_id: str) -> Iterator[Path]:
    """Makes a temporary folder, after removing those that a power cut or a killed job has left.

    A folder that is in use is locked, and so is not removed.
    """
    prefix = f".pego-draft-{gateway_id}."
    for abandoned in parent.glob(f"{prefix}*"):
        with contextlib.suppress(OSError), _locked(abandoned):
            shutil.rmtree(abandoned)
    folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True)
    with folder as name, _locked(Path(name)):
        yield Path(name)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # A network share may have no locks.
        yield
    finally:
        os.close(descriptor)
