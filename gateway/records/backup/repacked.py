"""Finds a backup's parts in its zip file, also after a computer has unpacked it and packed it again."""

import contextlib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import PurePosixPath
from zipfile import ZipInfo

from gateway.errors import BadInput
from gateway.notation import quote
from gateway.translation.phrases import backup as phrases

_FILE_MANAGERS_OWN = {"__macosx", ".ds_store", ".directory", "thumbs.db", "desktop.ini"}
_MAC_ATTRIBUTES = "._"  # A Mac keeps a file's attributes under its name with this in front.


def entries_beside(manifest: str, entries: Iterable[ZipInfo]) -> dict[str, ZipInfo]:
    """Returns the files by their names within the folder that holds the `manifest`. Refuses a file outside it."""
    # Some programs on Windows write a backslash between folders.
    named = {entry.filename.replace("\\", "/"): entry for entry in entries}
    files = {name: entry for name, entry in named.items() if not _is_added_by_packing(name)}
    folder = _folder_of(manifest, files)
    for name in files:
        if not name.startswith(folder) or name.startswith("/") or ".." in name.split("/"):
            raise BadInput(phrases.BACKUP_FOREIGN_PART(part=quote(name)))
    return {name.removeprefix(folder): entry for name, entry in files.items()}


def spelled_as(listed: Collection[str], entries: Mapping[str, ZipInfo]) -> dict[str, ZipInfo]:
    """Returns the entries under the `listed` names, where packing has changed how an accent is stored."""
    by_plain_name = {_composed(name): name for name in listed}
    respelled = {}
    for name, entry in entries.items():
        matches = (by_plain_name[each] for each in map(_composed, _readings(name)) if each in by_plain_name)
        respelled[name if name in listed else next(matches, name)] = entry
    return respelled


def _is_added_by_packing(name: str) -> bool:
    steps = name.lower().split("/")
    is_folder = not steps[-1]
    return is_folder or steps[-1].startswith(_MAC_ATTRIBUTES) or not _FILE_MANAGERS_OWN.isdisjoint(steps)


def _folder_of(manifest: str, names: Collection[str]) -> str:
    folders = [name.removesuffix(manifest) for name in names if name.rpartition("/")[2] == manifest]
    if len(folders) > 1:
        raise BadInput(phrases.BACKUP_SEVERAL())
    if folders:
        return folders[0]
    if inner := next((name for name in names if name.lower().endswith(".zip")), None):
        raise BadInput(phrases.BACKUP_PACKED_TWICE(part=quote(PurePosixPath(inner).name)))
    raise BadInput(phrases.BACKUP_NOT_A_BACKUP())


def _readings(name: str) -> Iterator[str]:
    """Yields what a name may mean. Finder and Explorer do not name their encoding, so zipfile assumes cp437."""
    yield name
    for encoding in ("utf-8", "cp850"):
        with contextlib.suppress(UnicodeError):
            yield name.encode("cp437").decode(encoding)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
