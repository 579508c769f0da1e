"""Reading text however an editor saved it, and writing a file whole or not at all."""

import codecs
import contextlib
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TextIO

from gateway.errors import BadInput, Failure

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 1024 * 1024
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check its path and permissions") from None
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"{path}: is larger than the limit of 1 MiB; is it the right file?")
    return decode_text(data, path)


def decode_text(data: bytes, path: Path) -> str:
    try:
        text = _decode(data, path)
    except UnicodeError:
        raise BadInput(f"{path}: is not text in a known encoding; save it as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    # Western words have an accent here and there. A run of them is another code page, or damaged UTF-8.
    if run := re.search(r"[^\x00-\x7f]{3}|[ÂÃ][\xa0-\xbf]", text):
        line = text.count("\n", 0, run.start()) + 1
        raise BadInput(f"{path}:{line}: the encoding is neither UTF-8 nor Windows-1252; save it as UTF-8")
    log.warning("%s is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8", path)
    return text


@contextlib.contextmanager
def write_atomically(path: Path) -> Iterator[TextIO]:
    """The file at `path` is replaced only once the new one is whole and on the disk."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            raise Failure(f"{path} is not an ordinary file; name a file to write")
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise Failure(f"cannot write {path} ({error.strerror}); choose another place") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def create_private(path: Path) -> Iterator[IO[bytes]]:
    """A new file that only its owner may read. It is on the disk when the block ends."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some file systems cannot
        sync(folder)
