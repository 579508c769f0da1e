"""A backup that comes through the page gets no more than the page itself may set."""

import os
from collections.abc import Iterator
from pathlib import Path

from gateway.bus.port import is_socket
from gateway.config.loading import Site
from gateway.config.local_urls import is_local
from gateway.config.schema import Config
from gateway.errors import BadInput
from gateway.profiles.profile import Profile
from gateway.records.backup import archive
from gateway.records.backup.archive import BackupArchive
from gateway.system.files import decode_text
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text
from gateway.yamlfile.document import Where

_MOUNT_FOLDERS = (Path("/media"), Path("/mnt"))  # The systemd unit lets the service write below these.


def limit_upload(backup: BackupArchive, config: Config) -> tuple[dict[Where, str | None], list[Text]]:
    """Returns the edits that the backup's config needs, and notices about them. Refuses one that names local files."""
    if key := next(_keys_that_name_local_files(backup, config), None):
        raise BadInput(phrases.RESTORE_NOT_FROM_PAGE(key=key))
    edits: dict[Where, str | None] = {}
    notices = []
    for bus_index, bus in enumerate(config.buses):
        for device_index, device in enumerate(bus.devices):
            if device.access == "service":
                edits["buses", bus_index, "devices", device_index, "access"] = "configure"
                notices.append(phrases.RESTORE_NO_SERVICE_ACCESS(room=device.name))
    if config.history and (folder := config.history.copy_to) and not is_below_mounts(folder):
        if config.history.model_fields_set == {"copy_to"}:
            edits["history",] = "true"  # An empty section would turn the records off.
        else:
            edits["history", "copy_to"] = None
        notices.append(phrases.RESTORE_NO_COPY(folder=str(folder)))
    brings_password = archive.FILES + archive.NAMED_FILES["mqtt", "password_file"] in backup.parts
    if config.mqtt.username and config.mqtt.password is None and not brings_password:
        edits["mqtt", "password"] = ""  # Otherwise this machine's own password would go to the backup's broker.
    return edits, notices


def close_service_keys(site: Site) -> tuple[dict[Where, list[str] | None], list[Text]]:
    """Returns the edits that take the `service` keys out of each `allow`, and notices. It needs the site's profiles."""
    edits: dict[Where, list[str] | None] = {}
    notices = []
    for bus_index, bus in enumerate(site.config.buses):
        for device_index, device in enumerate(bus.devices):
            profiles = site.catalog.possible_for(device.model)
            if closed := [name for name in device.allow if _is_service_key(name, profiles)]:
                still_open = [name for name in device.allow if name not in closed]
                edits["buses", bus_index, "devices", device_index, "allow"] = still_open or None
                notices.append(phrases.RESTORE_NO_SERVICE_KEYS(room=device.name, keys=closed))
    return edits, notices


def _is_service_key(name: str, profiles: list[Profile]) -> bool:
    return any(point.access == "service" for profile in profiles for point in profile.find(name))


def is_below_mounts(folder: Path) -> bool:
    return any(Path(os.path.normpath(folder)).is_relative_to(each) for each in _MOUNT_FOLDERS)


def _keys_that_name_local_files(backup: BackupArchive, config: Config) -> Iterator[str]:
    name = archive.NAMED_FILES["notify", "urls_file"]
    urls_file = decode_text(backup.parts.get(archive.FILES + name, b""), Path(name))
    urls = {
        "notify.urls": [target.url for target in config.notify.urls] if config.notify else [],
        "notify.urls_file": [row for row in urls_file.split("\n") if not row.lstrip().startswith("#")],
        "reports": [report.url for report in config.reports],
    }
    for key, listed in urls.items():
        if any(is_local(url.strip()) for url in listed):
            yield key
    for number, bus in enumerate(config.buses):
        if not (is_socket(bus.port) or os.path.realpath(bus.port).startswith("/dev/")):
            yield f"buses[{number}].port"
