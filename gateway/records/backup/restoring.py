"""Restores a site's backup, without ever touching a line. Every call here blocks."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gateway.config.editing import edit
from gateway.config.loading import Site, load_site, parse_site
from gateway.config.schema import WebConfig
from gateway.errors import BadInput, Failure
from gateway.profiles.catalog import own_profile_files
from gateway.records.backup import archive, journal
from gateway.records.backup.archive import BackupArchive, open_archive
from gateway.records.backup.destinations import Destinations
from gateway.records.backup.drafts import draft_folder
from gateway.records.backup.pauses import end_pauses, end_snoozes, end_timers
from gateway.records.backup.recipients import check_recipients
from gateway.records.backup.replacing import Replacement
from gateway.records.backup.unwritable import not_written, refuse_unwritable
from gateway.records.backup.uploads import close_service_keys
from gateway.records.store import damage, database
from gateway.system.files import decode_text, has_content, nearest_existing
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.users.accounts import FILE_NAME as USERS_FILE
from gateway.users.accounts import Users

_ROOM_TO_SPARE = 16 * 1024 * 1024


@dataclass(frozen=True)
class Plan:
    """A restore that has been checked, and has changed nothing yet."""

    site_name: str
    made: float
    rooms: list[str]
    has_users: bool
    web: WebConfig | None
    notices: list[Text]
    files: dict[Path, bytes | Path]
    parameters_folder: Path | None
    database: Path
    _destinations: Destinations
    _obsolete: list[Path]
    _journal: Path

    def refuse_if_in_use(self) -> None:
        """Raises a `Failure` if another process has the database open, since its lock prevents an exclusive one."""
        try:
            uri = f"{self.database.as_uri()}?mode=rw"
            with contextlib.closing(sqlite3.connect(uri, uri=True, timeout=2)) as connection:
                connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK")
        except sqlite3.Error as error:  # A database that is missing or damaged is simply replaced.
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise Failure(phrases.RESTORE_IN_USE(file=str(self.database))) from None

    def apply(self) -> list[Path]:
        """Restores the files, and returns the new names of those that were replaced."""
        kept = self.swap()
        journal.commit(self._journal)
        return kept

    def keep_records(self, path: Path) -> None:
        """Moves the checked database out of its temporary folder, for a later `plan_restore` to take as `records`."""
        if isinstance(draft := self.files.get(self.database), Path):
            try:
                draft.rename(path)
            except OSError as error:
                raise not_written(path, error) from None

    def swap(self) -> list[Path]:
        """Does as `apply` does, but leaves the journal. Unless that is committed, the next start undoes the restore."""
        self.refuse_if_in_use()
        folders = [self._destinations.profiles] if self._destinations.profiles else []
        replacement = Replacement(self._journal)
        replacement.run(folders, self._obsolete, self.files, [self._destinations.password_for_systemd])
        return replacement.kept


@contextlib.contextmanager
def plan_restore(
    path: Path, config_path: Path, *, uploaded: bool = False, records: Path | None = None, checks_urls: bool = False
) -> Iterator[Plan]:
    """Checks the whole backup, and changes nothing. One that was `uploaded` gets no more than the page may set.

    Give the `records` that an earlier plan has kept, and the slow work on the database is not done again.
    Checking the notify URLs starts a process. It is done with `checks_urls`, and in an upload's first plan.
    """
    config_path = config_path.absolute()
    with open_archive(path) as backup, contextlib.ExitStack() as drafts:
        config_data, site, destinations = _site_for_this_machine(backup, config_path, uploaded)
        state = site.database.parent
        parameters = backup.folder(archive.PARAMETERS)
        small_files = list(destinations.files.items())
        small_files += [(state / archive.PARAMETERS / name, data) for name, data in parameters.items()]
        if archive.USERS in backup.parts:
            small_files.append((state / USERS_FILE, backup.parts[archive.USERS]))
        small_files.append((config_path, config_data))
        _refuse_clashes([site.database, *(target for target, _ in small_files)], path)
        files: dict[Path, bytes | Path] = {}
        obsolete = _other_profiles(destinations)
        changed = {target: data for target, data in small_files if not has_content(target, data)}
        refuse_unwritable([*obsolete, *changed], config_path)
        if checks_urls or (uploaded and not records):
            destinations.notices += check_recipients(backup, site, uploaded)
        if backup.records_size is not None:
            if not records:
                records = drafts.enter_context(_checked_records(backup, site.database))
                now = max(time.time(), backup.made)
                destinations.notices += end_snoozes(records, site.config, now)
                destinations.notices += end_pauses(records, site.config, now)
                end_timers(records, site.database)
            files[site.database] = records
            obsolete += [Path(f"{site.database}{ending}") for ending in database.SIDE_FILE_ENDINGS]
            obsolete += damage.waiting_replacements(site.database)
        files |= changed
        yield Plan(
            site_name=site.config.site_name,
            made=backup.made,
            rooms=[device.name for device in site.config.devices],
            has_users=archive.USERS in backup.parts,
            web=site.config.web,
            notices=destinations.notices,
            files=files,
            parameters_folder=state / archive.PARAMETERS if parameters else None,
            database=site.database,
            _destinations=destinations,
            _obsolete=obsolete,
            _journal=journal.path_beside(_first_writable(config_path, site.database)),
        )


def _first_writable(config_path: Path, database_path: Path) -> Path:
    """Returns the file beside which the journal goes. A config in a read-only folder cannot be left half restored."""
    return config_path if os.access(nearest_existing(config_path.parent), os.W_OK) else database_path


def _site_for_this_machine(
    backup: BackupArchive, config_path: Path, uploaded: bool
) -> tuple[bytes, Site, Destinations]:
    """Returns the config's bytes with this machine's paths, the site that they describe, and where the parts go."""
    data = backup.parts[archive.CONFIG]
    with _refusing_unusable():
        text = decode_text(data, config_path)
        site = parse_site(text, config_path)
    destinations = Destinations(backup, site, uploaded)
    with _refusing_unusable():
        edited = edit(text, destinations.edits) if destinations.edits else text
        on_trial = _load_on_trial(edited, backup, has_profiles=bool(destinations.profiles))
        if uploaded:
            edits, notices = close_service_keys(on_trial)
            edited = edit(edited, edits) if edits else edited
            destinations.notices += notices
        if edited != text:
            data = edited.encode()
            site = parse_site(edited, config_path)
    return data, site, destinations


@contextlib.contextmanager
def _refusing_unusable() -> Iterator[None]:
    try:
        yield
    except (Failure, OSError, ValueError) as error:
        raise BadInput(phrases.BACKUP_UNUSABLE(cause=str(error))) from None


def _load_on_trial(text: str, backup: BackupArchive, has_profiles: bool) -> Site:
    """Loads the config, the profiles and the users in a temporary folder, to prove that the gateway can start."""
    with tempfile.TemporaryDirectory() as name:
        profiles = Path(name, "profiles")
        profiles.mkdir()
        for file_name, data in backup.folder(archive.PROFILES).items():
            (profiles / file_name).write_bytes(data)
        if archive.USERS in backup.parts:
            Path(name, USERS_FILE).write_bytes(backup.parts[archive.USERS])
        try:
            if has_profiles:
                text = edit(text, {("profiles_dir",): "profiles"})
            site = load_site(Path(name, archive.CONFIG), text)
            Users(Path(name)).all()
            return site
        except Failure as error:
            raise BadInput(str(error).replace(f"{name}/", "")) from None


def _refuse_clashes(paths: list[Path], backup_path: Path) -> None:
    seen = {Path(os.path.realpath(backup_path))}
    folders = {folder for path in paths for folder in path.parents}
    for path in paths:
        if path in seen or path in folders:
            raise BadInput(phrases.BACKUP_UNUSABLE(cause=f"{path} would have to hold two things"))
        seen.add(path)


def _other_profiles(destinations: Destinations) -> list[Path]:
    """Returns the profiles that the backup lacks. Left in their folder, they would join the restored site."""
    if not destinations.profiles or not os.path.isdir(destinations.profiles):
        return []
    return [path for path in own_profile_files(destinations.profiles) if path not in destinations.files]


@contextlib.contextmanager
def _checked_records(backup: BackupArchive, target: Path) -> Iterator[Path]:
    """Extracts the records to a draft on the target's disk, checks them, and yields the draft's path."""
    folder = nearest_existing(target.parent)
    with contextlib.ExitStack() as drafts:
        try:
            if shutil.disk_usage(folder).free < (backup.records_size or 0) + _ROOM_TO_SPARE:
                raise Failure(phrases.BACKUP_NO_ROOM(folder=str(folder)))
            draft = drafts.enter_context(draft_folder(folder, target.stem)) / archive.RECORDS
            backup.extract_records(draft)
        except OSError as error:
            raise not_written(target, error) from None
        _check_database(draft)
        yield draft


def _check_database(path: Path) -> None:
    """Refuses a database unless it is sound, with the tables of its format and nothing else, such as a trigger."""
    schema = (
        "SELECT m.type, m.name, c.name FROM sqlite_master AS m LEFT JOIN pragma_table_info(m.name) AS c"
        " WHERE m.name NOT LIKE 'sqlite_stat_' OR m.type != 'table'"
    )
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(damage.open_copy(path)) as connection,
        contextlib.closing(sqlite3.connect(":memory:")) as empty,
    ):
        if (version := database.version_of(connection)) > database.FORMAT:
            raise BadInput(phrases.BACKUP_NEWER())
        database.migrate(empty, version)
        if set(connection.execute(schema)) == set(empty.execute(schema)) and damage.is_sound(connection):
            return
    raise BadInput(phrases.BACKUP_DAMAGED(part=archive.RECORDS))
