"""Decides where the parts of a backup go on this machine.

A backup's config can name any path, and may come from anybody. So it keeps a path only if that is free in the config's
folder, or if this machine's present config names it too. Otherwise the part gets a fixed name beside the config. An
upload chooses no name at all.
"""

import contextlib
import os
from pathlib import Path

from gateway.config.loading import SERVICE_CONFIG_DIR, Site
from gateway.config.schema import Config
from gateway.errors import BadInput, Failure
from gateway.records.backup import archive
from gateway.records.backup.archive import BackupArchive
from gateway.records.backup.uploads import limit_upload
from gateway.records.backup.writing import SYSTEMD_PASSWORD, named_files
from gateway.system.files import has_content
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.yamlfile.document import Where, YamlDocument
from gateway.yamlfile.schema import validate

_PASSWORD = ("mqtt", "password_file")


class Destinations:
    """Chooses the path of each part of a backup, and the edits that make its config name those paths."""

    def __init__(self, backup: BackupArchive, site: Site, uploaded: bool) -> None:
        """Takes the backup's own `site`, loaded as if its config were already at its new path."""
        self._backup = backup
        self._site = site
        self._uploaded = uploaded
        self._folder = site.document.path.absolute().parent
        self._present = _present_config(site.document.path)
        self.files: dict[Path, bytes] = {}
        self.edits: dict[Where, str | None] = {}  # These apply to the config, where None removes a key.
        self.notices: list[Text] = []
        self.password_for_systemd: Path | None = None
        self._place_named_files()
        self.profiles = self._place_profiles()
        self._place_state()
        if uploaded:
            edits, notices = limit_upload(backup, site.config)
            self.edits |= edits
            self.notices += notices

    def _place_named_files(self) -> None:
        named = named_files(self._site.config)
        present = named_files(self._present) if self._present else {}
        for key, name in archive.NAMED_FILES.items():
            data = self._backup.parts.get(archive.FILES + name)
            path = named.get(key)
            if data is None:
                if path:
                    raise BadInput(phrases.BACKUP_DAMAGED(part=archive.FILES + name))
            elif not path:
                if key == _PASSWORD:
                    self._place_systemd_password(data)
            elif not self._uploaded and has_content(path, data):
                continue
            elif not self._uploaded and (path == present.get(key) or self._is_free(path)):
                self.files[path] = data
            else:
                self.files[self._move(key, path, self._folder / name)] = data

    def _place_systemd_password(self, data: bytes) -> None:
        """Places the broker's password. systemd reads its own file as root, so the service may not replace that."""
        if self._site.is_the_services and not self._uploaded:
            self.password_for_systemd = self._folder / SYSTEMD_PASSWORD
            self.files[self.password_for_systemd] = data
        else:
            self.edits[_PASSWORD] = archive.NAMED_FILES[_PASSWORD]
            self.files[self._folder / archive.NAMED_FILES[_PASSWORD]] = data

    def _place_profiles(self) -> Path | None:
        if not (folder := self._site.config.profiles_dir):
            return None
        is_present = self._present and folder == self._present.profiles_dir
        if self._uploaded or not (is_present or self._is_free(folder)):
            folder = self._move(("profiles_dir",), folder, self._folder / "profiles")
        self.files |= {folder / name: data for name, data in self._backup.folder(archive.PROFILES).items()}
        return folder

    def _place_state(self) -> None:
        wanted = self._site.config.state_dir
        present = self._present.state_dir if self._present else None
        without_key = self._site.config.model_copy(update={"state_dir": None})
        default = Site(without_key, self._site.catalog, self._site.document).database.parent
        if self._uploaded:
            chosen = present
        elif wanted in (None, present, default) or (wanted and self._is_inside(wanted)):
            chosen = wanted
        elif present or self._site.is_the_services or os.environ.get("STATE_DIRECTORY"):
            chosen = present
        else:
            chosen = self._folder / "state"
        if chosen:
            self._move(("state_dir",), wanted or default, chosen, is_named=bool(wanted))
        elif wanted:
            self._move(("state_dir",), wanted, default)
            self.edits["state_dir",] = None

    def _move(self, key: tuple[str, ...], old: Path, new: Path, is_named: bool = True) -> Path:
        """Edits the config's key to name the new path, and adds a notice if that differs. Returns the new path."""
        if new != old or not is_named:
            self.edits[key] = new.name if new.parent == self._folder else str(new)
        if new != old:
            self.notices.append(phrases.RESTORE_MOVED(key=".".join(key), old=str(old), new=str(new)))
        return new

    def _is_inside(self, path: Path) -> bool:
        """Returns True if the path is in the config's folder, and no step of it is hidden, leads up or is a link."""
        if not path.is_relative_to(self._folder):
            return False
        steps = path.relative_to(self._folder)
        is_plain = all(step.isprintable() and not step.startswith(".") for step in steps.parts)
        return is_plain and os.path.realpath(path) == str(self._folder.resolve() / steps)

    def _is_free(self, path: Path) -> bool:
        """Returns True if a part may be written there.

        All that is in the service's folder belongs to the site. Any other folder may also hold unrelated files.
        """
        if not self._is_inside(path) or path == self._folder or path == self._site.document.path.absolute():
            return False
        first_step = self._folder / path.relative_to(self._folder).parts[0]
        return self._folder == SERVICE_CONFIG_DIR or not os.path.lexists(first_step)


def _present_config(path: Path) -> Config | None:
    with contextlib.suppress(Failure):
        return validate(YamlDocument(path), Config, context=path.absolute().parent)
    return None
