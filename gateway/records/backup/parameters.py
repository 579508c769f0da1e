"""Each controller's parameters as the gateway last read them, in the form that `restore DEVICE` takes."""

import contextlib
from pathlib import Path

from gateway.alarms.problems.known_settings import LAST_SETTINGS
from gateway.config.loading import Site
from gateway.profiles.backups import is_restorable, render
from gateway.records.store.damage import open_copy
from gateway.records.store.state_table import read_state


def last_read_parameters(site: Site, copy: Path) -> dict[str, str]:
    """By topic level; empty for a model that has none. It needs no line, so it covers one that is offline."""
    with contextlib.closing(open_copy(copy)) as connection:
        stored = read_state(connection, LAST_SETTINGS).values
    rendered = {}
    for device in site.config.devices:
        known = stored.get(device.slug)
        if known and (profile := site.catalog.get(known["model"])):
            has_any = any(is_restorable(point) for key, point in profile.points.items() if key in known["values"])
            rendered[device.slug] = render(profile, known["values"], {"device": device.name}) if has_any else ""
    return rendered
