"""Checks the notify URLs of a backup as a reload would, before anything is changed. Every call here blocks."""

import asyncio
from pathlib import Path

from gateway.alarms.delivery.unreadable import INSPECTION_TIMEOUT, unreadable_urls
from gateway.config.credentials import load_targets
from gateway.config.loading import Site, load_site
from gateway.errors import BadInput, Failure
from gateway.records.backup import archive
from gateway.records.backup.archive import BackupArchive
from gateway.system import tasks
from gateway.system.files import decode_text
from gateway.translation.phrases import backup as phrases
from gateway.translation.phrases.commissioning import ABOUT
from gateway.translation.text import Text


def check_recipients(backup: BackupArchive, site: Site, uploaded: bool) -> list[Text]:
    """Returns a notice for each bad URL that the present site lacks. An upload may be refused in place of that.

    With such a URL, the next start would take the last good config, which is the replaced site's. A gateway with no
    rooms has no such copy, and on the command line the URL can be corrected first. Those restores go on, because the
    backup may be the only one.
    """
    name = archive.NAMED_FILES["notify", "urls_file"]
    try:
        targets = load_targets(site, decode_text(backup.parts.get(archive.FILES + name, b""), Path(name)))
    except BadInput as mistake:
        if uploaded:
            raise BadInput(phrases.RESTORE_REFUSES_URL(mistake=mistake.as_text())) from None
        return [phrases.RESTORE_BAD_URL(mistake=mistake.as_text())]
    has_rooms, known_urls = _present_site(site.document.path)
    try:
        unreadable = tasks.run(asyncio.wait_for(unreadable_urls(targets, known_urls), INSPECTION_TIMEOUT))
    except (Failure, TimeoutError):
        return [phrases.RESTORE_URLS_UNCHECKED()]
    mistakes = [ABOUT(subject=each.label, what=each.cause) for each in unreadable]
    if mistakes and uploaded and has_rooms:
        raise BadInput(phrases.RESTORE_REFUSES_URL(mistake=mistakes[0]))
    return [phrases.RESTORE_BAD_URL(mistake=each) for each in mistakes]


def _present_site(config_path: Path) -> tuple[bool, set[str]]:
    """Returns whether the site that is replaced may have rooms, and its URLs."""
    try:
        present = load_site(config_path)
        return bool(present.config.buses), {target.url for target in load_targets(present)}
    except BadInput:
        return config_path.exists(), set()
