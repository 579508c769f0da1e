"""Makes a site's backup, also while its gateway runs. Every call here blocks."""

import contextlib
import errno
import os
import sqlite3
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from gateway.alarms.problems.known_settings import LAST_SETTINGS
from gateway.config.credentials import PASSWORD_VARIABLE
from gateway.config.loading import Site
from gateway.config.schema import Config
from gateway.errors import BadInput, Failure
from gateway.profiles.backups import is_restorable, render
from gateway.profiles.catalog import own_profile_files
from gateway.records.backup import archive
from gateway.records.backup.drafts import draft_folder
from gateway.records.backup.unwritable import is_full
from gateway.records.store.copies import copy_database, state_in_copy
from gateway.records.store.database import cause_of
from gateway.system.files import MAX_FILE_BYTES, Draft, decode_text
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.users.accounts import FILE_NAME as USERS_FILE

SYSTEMD_PASSWORD = "mqtt-password"  # The systemd unit hands this file of the config's folder to the service.


class WrittenBackup(NamedTuple):
    """The result of writing a backup: a notice for each thing that is not in it."""

    left_out: list[Text]


def file_name(site: Site, now: float) -> str:
    """Returns a backup's usual name. The name has no colon, which a USB stick would refuse."""
    stamp = time.strftime("%Y-%m-%d-%H%M%S", time.localtime(now))
    return f"{site.config.mqtt.gateway_id}-site-{stamp}.zip"


def named_files(config: Config) -> dict[tuple[str, ...], Path]:
    """Returns the files that the config names, by their keys."""
    found = {}
    for key in archive.NAMED_FILES:
        value: object = config
        for step in key:
            value = getattr(value, step) if value else None
        if isinstance(value, Path):
            found[key] = value
    return found


def write_backup(
    site: Site,
    path: Path,
    parameters: Mapping[str, str] | None = None,
    check_drafts: Callable[[Path], object] = lambda folder: None,
) -> WrittenBackup:
    """Writes the site's backup to `path`.

    `parameters` holds fresh backups of controllers, by topic level. The others' are as the gateway last read them.
    All is drafted in a new folder beside `path`, which `check_drafts` may refuse. So a full card does not hinder a
    backup to another disk, and when that disk is pulled, nothing is written to the card in its place.
    """
    now = time.time()
    path = path.resolve()
    parts, left_out = _small_parts(site)
    try:
        if any(path == each.resolve() for each in (site.database, *_site_files(site).values())):
            raise BadInput(f"{path} is one of the site's own files; name another file for the backup")
        if path.exists() and not path.is_file():
            raise Failure(f"{path} is not an ordinary file; name a file to write")
        with draft_folder(path.parent, site.config.mqtt.gateway_id) as folder:
            check_drafts(folder)
            controllers = {}
            if _has_records(site):
                records = folder / archive.RECORDS
                parts[archive.RECORDS] = records
                if loss := copy_database(site.database, records):
                    left_out.append(loss)
                controllers = _last_read_parameters(site, records)
            controllers |= parameters or {}
            parts |= {f"{archive.PARAMETERS}{slug}.yaml": text.encode() for slug, text in controllers.items() if text}
            with Draft(path, folder=folder) as draft:
                archive.write_archive(draft.file, parts, now)
                draft.commit()
    except (OSError, sqlite3.Error) as error:
        raise Failure(_why_not_written(error, path.parent)) from None
    if unread := [device.name for device in site.config.devices if device.slug not in controllers]:
        left_out.append(phrases.BACKUP_NO_PARAMETERS(rooms=unread))
    return WrittenBackup(left_out)


def _last_read_parameters(site: Site, copy: Path) -> dict[str, str]:
    """Returns each controller's stored parameters by topic level, in the form that `restore DEVICE` takes.

    The text is empty for a model that has none. No line is needed, so a controller that is offline is covered too.
    """
    stored = state_in_copy(copy, LAST_SETTINGS)
    rendered = {}
    for device in site.config.devices:
        known = stored.get(device.slug)
        if known and (profile := site.catalog.get(known["model"])):
            has_any = any(is_restorable(point) for key, point in profile.points.items() if key in known["values"])
            rendered[device.slug] = render(profile, known["values"], {"device": device.name}) if has_any else ""
    return rendered


def _why_not_written(error: OSError | sqlite3.Error, folder: Path) -> Text:
    if is_full(error):
        return phrases.BACKUP_NO_ROOM(folder=str(folder))
    return phrases.BACKUP_NOT_WRITTEN(folder=str(folder), cause=cause_of(error))


def _site_files(site: Site) -> dict[str, Path]:
    """Returns the site's files except the database, by their names in the backup."""
    files = {archive.CONFIG: site.document.path}
    files |= {archive.FILES + archive.NAMED_FILES[key]: path for key, path in named_files(site.config).items()}
    if site.config.profiles_dir:
        files |= {archive.PROFILES + path.name: path for path in own_profile_files(site.config.profiles_dir)}
    users = site.database.with_name(USERS_FILE)
    if os.path.exists(users):
        files[archive.USERS] = users
    return files


def _small_parts(site: Site) -> tuple[dict[str, bytes | Path], list[Text]]:
    """Reads all the parts but the database. Also returns a notice for each that cannot be included."""
    files = _site_files(site)
    left_out = []
    mqtt = site.config.mqtt
    if mqtt.username and mqtt.password is None and not mqtt.password_file:
        folder = os.environ.get("CREDENTIALS_DIRECTORY") or site.document.path.parent
        if os.environ.get(PASSWORD_VARIABLE):
            left_out.append(phrases.BACKUP_NO_PASSWORD(variable=PASSWORD_VARIABLE))
        elif os.path.exists(password := Path(folder, SYSTEMD_PASSWORD)):
            files[archive.FILES + archive.NAMED_FILES["mqtt", "password_file"]] = password
    del files[archive.CONFIG]
    parts: dict[str, bytes | Path] = {archive.CONFIG: _config_as_loaded(site)}
    return parts | {name: _read(path) for name, path in files.items()}, left_out


def _config_as_loaded(site: Site) -> bytes:
    """Returns the file's own bytes, unless it no longer holds the text that the site was loaded from."""
    path = site.document.path
    with contextlib.suppress(Failure):
        data = _read(path)
        if decode_text(data, path) == site.text:
            return data
    return site.text.encode()


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    except OSError as error:
        raise Failure(phrases.BACKUP_UNREADABLE(file=str(path), cause=error.strerror)) from None
    return data


def _has_records(site: Site) -> bool:
    """Returns True if the database exists. Records that this user may not read raise, rather than pass for none."""
    try:
        site.database.stat()
        if not os.access(site.database, os.R_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except FileNotFoundError:
        return False
    except OSError as error:
        raise Failure(phrases.BACKUP_UNREADABLE(file=str(site.database), cause=error.strerror)) from None
    return True
