"""The format of a site's backup: a zip file, with a manifest that gives the version and each part's checksum."""

import contextlib
import hashlib
import io
import json
import re
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from gateway import __version__
from gateway.errors import BadInput
from gateway.notation import quote
from gateway.records.backup.repacked import entries_beside, spelled_as
from gateway.system.files import MAX_FILE_BYTES, Draft
from gateway.translation.phrases import backup as phrases

FORMAT = 1
MANIFEST = "manifest.json"
CONFIG = "config.yaml"
RECORDS = "records.db"
USERS = "users.json"
PROFILES = "profiles/"
PARAMETERS = "parameters/"
FILES = "files/"

# These keys of the config name a file. Each is given with the file's name in the backup.
NAMED_FILES = {
    ("mqtt", "password_file"): "broker-password",
    ("mqtt", "tls", "ca_file"): "broker-ca.pem",
    ("mqtt", "tls", "cert_file"): "broker-cert.pem",
    ("mqtt", "tls", "key_file"): "broker-key.pem",
    ("notify", "urls_file"): "notify-urls.txt",
}

_FIXED_NAMES = {CONFIG, RECORDS, USERS, *(FILES + name for name in NAMED_FILES.values())}
_YAML_IN_FOLDER = re.compile(rf"({PROFILES}|{PARAMETERS})[^./][^/]*\.(?i:ya?ml)")
_MAX_BYTES_BESIDE_RECORDS = 32 * MAX_FILE_BYTES  # All the parts but the records are held in memory.
_CHUNK = 256 * 1024
_LATEST_TIME = 2**35
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def write_archive(file: IO[bytes], parts: Mapping[str, bytes | Path], made: float) -> None:
    """Writes the parts, each under its name, and a manifest with their checksums."""
    checksums = {}
    # Compression is at its lowest level, because years of records would take a Pi many minutes at the usual one.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            source = content.open("rb") if isinstance(content, Path) else io.BytesIO(content)
            checksum = hashlib.sha256()
            with source, archive.open(name, "w", force_zip64=name == RECORDS) as part:
                while chunk := source.read(_CHUNK):
                    checksum.update(chunk)
                    part.write(chunk)
            checksums[name] = checksum.hexdigest()
        manifest = {"format": FORMAT, "release": __version__, "made": made, "sha256": checksums}
        with archive.open(MANIFEST, "w") as part:
            part.write(json.dumps(manifest, indent=1).encode())
        for entry in archive.infolist():
            entry.date_time = max(time.localtime(made)[:6], entry.date_time)


class BackupArchive:
    """An open backup, which may come from anybody. Opening checks all but the records; extracting checks those."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip = archive
        entries = entries_beside(MANIFEST, archive.infolist())
        self.made, self._checksums = self._read_manifest(entries[MANIFEST])
        self._entries = spelled_as(self._checksums, entries)
        sizes = {name: entry.file_size for name, entry in self._entries.items()}
        for name in (sizes.keys() | self._checksums.keys() | {CONFIG}) - {MANIFEST}:
            if not _is_allowed_name(name):
                raise BadInput(phrases.BACKUP_FOREIGN_PART(part=quote(name)))
            is_complete = name in sizes and name in self._checksums
            if not is_complete or (name != RECORDS and sizes[name] > MAX_FILE_BYTES):
                raise BadInput(phrases.BACKUP_DAMAGED(part=name))
        self.records_size = sizes.pop(RECORDS, None)
        if sum(sizes.values()) > _MAX_BYTES_BESIDE_RECORDS:
            raise BadInput(phrases.BACKUP_NOT_A_BACKUP())
        self.parts = {name: b"".join(self._chunks(name)) for name in sizes if name != MANIFEST}

    def folder(self, prefix: str) -> dict[str, bytes]:
        """Returns the parts in one folder of the archive, by their names within it."""
        return {name.removeprefix(prefix): data for name, data in self.parts.items() if name.startswith(prefix)}

    def extract_records(self, path: Path) -> None:
        with Draft(path) as draft:
            draft.file.writelines(self._chunks(RECORDS))
            draft.commit()

    def _read_manifest(self, entry: zipfile.ZipInfo) -> tuple[float, dict[str, str]]:
        """Returns the time at which the backup was made, and each part's checksum."""
        try:
            with self._zip.open(entry) as part:
                manifest = json.loads(part.read(MAX_FILE_BYTES))
            if manifest["format"] > FORMAT:
                raise BadInput(phrases.BACKUP_NEWER())
            if manifest["format"] != FORMAT or not 0 <= manifest["made"] < _LATEST_TIME:
                raise ValueError
            return manifest["made"], {**manifest["sha256"]}
        except (*_BAD_ZIP, KeyError, TypeError):
            raise BadInput(phrases.BACKUP_DAMAGED(part=MANIFEST)) from None

    def _chunks(self, name: str) -> Iterator[bytes]:
        """Yields a part's bytes, and raises `BadInput` at their end if the checksum is wrong."""
        checksum = hashlib.sha256()
        with contextlib.suppress(*_BAD_ZIP), self._zip.open(self._entries[name]) as part:
            while chunk := part.read(_CHUNK):
                checksum.update(chunk)
                yield chunk
        if checksum.hexdigest() != self._checksums[name]:
            raise BadInput(phrases.BACKUP_DAMAGED(part=name))


def _is_allowed_name(name: str) -> bool:
    return name in _FIXED_NAMES or (bool(_YAML_IN_FOLDER.fullmatch(name)) and name.isprintable())


@contextlib.contextmanager
def open_archive(path: Path) -> Iterator[BackupArchive]:
    with contextlib.ExitStack() as opened:
        try:
            file = opened.enter_context(path.open("rb"))
        except OSError as error:
            raise BadInput(phrases.BACKUP_UNREADABLE(file=str(path), cause=error.strerror)) from None
        try:
            archive = opened.enter_context(zipfile.ZipFile(file))
        except _BAD_ZIP:
            raise BadInput(phrases.BACKUP_NOT_A_BACKUP()) from None
        # The module zipfile limits what one read unpacks only for these two methods.
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.infolist()):
            raise BadInput(phrases.BACKUP_NOT_A_BACKUP())
        yield BackupArchive(archive)
