"""The daily backup to `history.copy_to`. Every call here blocks."""

import contextlib
import os
import shutil
import tempfile
import time
from pathlib import Path

from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.records.backup.uploads import is_below_mounts
from gateway.records.backup.writing import file_name, write_backup
from gateway.system.mounts import mounts
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text

KEPT = 5
_REMEMBERED = 10 * KEPT  # More names are remembered than copies are kept, so that several sticks can take turns.
_LEFT_FREE_ON_CARD = 512 * 1024 * 1024
_LEFT_FREE_ON_STICK = 8 * 1024 * 1024
_FSTAB = Path("/etc/fstab")


class NoDisk(Failure):
    """The stick or the share that the folder should be on is not there."""

    def __init__(self, folder: str) -> None:
        super().__init__(phrases.COPY_NO_DISK(folder=folder))


def copy_site(site: Site, folder: Path, earlier: list[str], was_elsewhere: bool) -> tuple[list[str], bool]:
    """Makes a copy. Returns the names of all the gateway's copies, and whether the folder is on the gateway's card.

    Only the `earlier` copies are ever deleted. So neither a wrong clock nor a new, empty site can push out the copies
    of a card that has died.
    """
    is_on_card = _check_folder(site, folder, was_elsewhere)
    name = file_name(site, time.time())

    def check_drafts(drafts: Path) -> None:
        _check_folder(site, drafts, was_elsewhere=not is_on_card, shown_as=folder)

    write_backup(site, folder / name, check_drafts=check_drafts)
    names = [each for each in earlier if each != name]
    names.append(name)
    present = [each for each in names if os.path.exists(folder / Path(each).name)]
    for old in present[:-KEPT]:
        with contextlib.suppress(OSError):
            (folder / Path(old).name).unlink()
            names.remove(old)
    return names[-_REMEMBERED:], is_on_card


def findings(site: Site) -> list[Text]:
    """Returns what `doctor` says about the daily backup."""
    if not (history := site.config.history):
        return []
    if not history.copy_to:
        return [phrases.COPY_NOT_SET()]
    try:
        is_on_card = _check_folder(site, history.copy_to, was_elsewhere=False)
    except Failure as failure:
        return [failure.text] if failure.text else []
    return [phrases.COPY_ON_SAME_DISK(folder=str(history.copy_to))] if is_on_card else []


def mounted_disks() -> dict[str, str]:
    """Returns the sticks and shares that the service may write to: each one's device, by its folder.

    A disk that is mounted at its first use is listed too.
    """
    card = os.stat("/").st_dev
    disks = (mount for mount in mounts() if is_below_mounts(mount.folder) and mount.device_number != card)
    return {str(disk.folder): "" if disk.kind == "autofs" else disk.source for disk in disks}


def try_folder(site: Site, folder: Path) -> None:
    """Raises `Failure` unless the folder is on another disk than the records, has room, and can be written."""
    _check_folder(site, folder, was_elsewhere=True)
    if shutil.disk_usage(folder).free < _records_size(site) + _LEFT_FREE_ON_STICK:
        raise Failure(phrases.BACKUP_NO_ROOM(folder=str(folder)))
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(b"pego-gateway")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise Failure(phrases.BACKUP_NOT_WRITTEN(folder=str(folder), cause=error.strerror)) from None


def _check_folder(site: Site, folder: Path, was_elsewhere: bool, shown_as: Path | None = None) -> bool:
    """Returns True if the folder is on the gateway's card. Raises `NoDisk` if a missing disk is the reason."""
    name = str(shown_as or folder)
    try:
        disk = os.stat(f"{folder}/.").st_dev  # The dot makes systemd mount a disk that waits for its first use.
        is_on_card = any(os.path.exists(each) and os.stat(each).st_dev == disk for each in ("/", site.database))
        free = shutil.disk_usage(folder).free
    except PermissionError as error:
        raise Failure(phrases.BACKUP_NOT_WRITTEN(folder=name, cause=error.strerror)) from None
    except OSError:
        raise NoDisk(name) from None
    if is_on_card and (was_elsewhere or _is_for_another_disk(folder.resolve())):
        raise NoDisk(name)
    if is_on_card and free < 2 * _records_size(site) + _LEFT_FREE_ON_CARD:
        raise Failure(phrases.BACKUP_NO_ROOM(folder=name))
    return is_on_card


def _records_size(site: Site) -> int:
    return os.path.getsize(site.database) if os.path.exists(site.database) else 0


def _is_for_another_disk(folder: Path) -> bool:
    """Returns True if the folder is meant to be on another disk. An unmounted disk leaves its folder on the card."""
    mount_points = []
    with contextlib.suppress(OSError):
        for line in _FSTAB.read_text(errors="replace").splitlines():
            fields = line.split()
            if len(fields) > 1 and not fields[0].startswith("#"):
                mount_points.append(fields[1].replace("\\040", " "))
    is_unmounted = any(folder.is_relative_to(point) and not os.path.ismount(point) for point in mount_points)
    return is_unmounted or is_below_mounts(folder)
