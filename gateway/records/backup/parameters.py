"""Each controller's parameters as the gateway last read them, in the form that `restore DEVICE` takes."""

import contextlib
import json
from pathlib import Path

from gateway.config.loading import Site
from gateway.profiles.backups import is_restorable, render
from gateway.records.store.damage import open_copy


def last_read_parameters(site: Site, copy: Path) -> dict[str, str]:
    """By topic level; empty for a model that has none. It needs no line, so it covers one that is offline."""
    with contextlib.closing(open_copy(copy)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'memos'").fetchone():
            return {}  # format 2 did not keep them
        stored = dict(connection.execute("SELECT name, value FROM memos WHERE kind = 'settings'"))
    rendered = {}
    for device in site.config.devices:
        known = json.loads(stored.get(device.slug, "{}"))
        if profile := site.catalog.get(known.get("model", "")):
            has_any = any(is_restorable(point) for key, point in profile.points.items() if key in known["values"])
            rendered[device.slug] = render(profile, known["values"], {"device": device.name}) if has_any else ""
    return rendered
