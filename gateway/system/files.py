"""Reads text however an editor saved it, and replaces a file whole or not at all."""

import codecs
import contextlib
import errno
import logging
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Self

from gateway.errors import BadInput, Failure

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 1024 * 1024
PRIVATE = 0o600
FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
_BYTE_ORDER_MARKS = (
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
    for mark, encoding in _BYTE_ORDER_MARKS:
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


class Draft:
    """The next version of a file, which is written beside it. This is the one way in which a file is replaced.

    A reader, or a start after a power cut, finds either the old file or the whole new one. Use it as a context
    manager: a draft that is not committed is deleted. Every method may raise `OSError`.
    """

    def __init__(self, target: Path, *, mode: int = PRIVATE, folder: Path | None = None) -> None:
        """The draft lies beside the target, unless another `folder` on the same disk is given."""
        self._target = target
        self.path = (folder or target.parent) / f".{target.name[:100]}.{os.urandom(6).hex()}.tmp"
        self.file = os.fdopen(os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def discard(self) -> None:
        """Deletes the draft, unless it was committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        with contextlib.suppress(OSError):
            self.path.unlink()

    def give_to(self, owner: os.stat_result) -> None:
        """Gives the draft another file's group, and its user too if root is writing, so the service can use it."""
        with contextlib.suppress(PermissionError):  # Some file systems have no owners.
            os.fchown(self.file.fileno(), owner.st_uid if os.geteuid() == 0 else -1, owner.st_gid)

    def set_mode(self, mode: int) -> None:
        with contextlib.suppress(PermissionError):  # FAT has no modes.
            os.fchmod(self.file.fileno(), mode)

    def protect_like(self, original: os.stat_result) -> None:
        """Gives the draft another file's owner and mode, so that the same people can read it."""
        self.give_to(original)
        self.set_mode(stat.S_IMODE(original.st_mode))

    def finish(self) -> None:
        """Puts what was written on the disk. Finish all the drafts first if several files must change together."""
        if not self.file.closed:
            self.file.flush()
            os.fsync(self.file.fileno())
            self.file.close()

    def commit(self) -> None:
        self.finish()
        rename_durably(self.path, self._target)


@contextlib.contextmanager
def write_output(path: Path) -> Iterator[BinaryIO]:
    """Writes a file that a person has named, such as an export. An error becomes a `Failure` that names the fix."""
    path = path.resolve()
    try:
        if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
            raise Failure(f"{path} is not an ordinary file; name a file to write")
        with Draft(path, mode=0o666) as draft:
            yield draft.file
            draft.commit()
    except OSError as error:
        raise Failure(f"cannot write {path} ({error.strerror}); choose another place") from None


def write_private(path: Path, text: str) -> None:
    """Replaces a file that only the service's user may read. If root writes it, it goes to its folder's owner."""
    with Draft(path) as draft:
        draft.give_to(path.parent.stat())
        draft.file.write(text.encode())
        draft.commit()


def rename_durably(old: Path, new: Path) -> None:
    """Renames a file, and puts the new name on the disk. Without that, a power cut can bring the old file back."""
    os.rename(old, new)
    sync_folder(new.parent)


def rename_or_overwrite(source: Path, target: Path) -> None:
    """Moves a small file to `target`, even if that is mounted by itself, as a container's config often is.

    A mounted file can only be overwritten, and a power cut can leave that half done. So keep a copy of it first.
    """
    try:
        rename_durably(source, target)
    except OSError as error:
        # Overwriting a file that has a second name would change what is kept under that name too.
        if error.errno != errno.EBUSY or target.stat().st_nlink > 1:
            raise
        before = target.read_bytes()
        try:
            _overwrite(target, source.read_bytes())
        except OSError:
            with contextlib.suppress(OSError):
                _overwrite(target, before)
            raise
        source.unlink()
        sync_folder(source.parent)


def _overwrite(path: Path, content: bytes) -> None:
    # The file is shortened last, so that it is never empty and keeps the room that it has on a full disk.
    with path.open("r+b") as file:
        file.write(content)
        file.truncate()
        os.fsync(file.fileno())


def keep_as(path: Path, name: Path) -> None:
    """Keeps a small file under a second name too, so that it can be replaced without ever being missing."""
    if path.is_symlink():
        name.symlink_to(path.readlink())
    else:
        try:
            os.link(path, name)
        except OSError:  # FAT has no links, and a mounted file cannot get one.
            with Draft(name) as draft:
                draft.protect_like(path.stat())
                draft.file.write(path.read_bytes())
                draft.commit()
    sync_folder(name.parent)


def has_content(path: Path, data: bytes) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data
    return False


def nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.lexists(each))


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
        sync(folder)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
