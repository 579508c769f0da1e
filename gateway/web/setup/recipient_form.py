"""The part of a form that says when a recipient is told, and of which rooms. A new recipient's form has it too."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.config.shifts import DAY_NAMES
from gateway.notation import natural_order
from gateway.translation.phrases import setup as phrases
from gateway.translation.translator import languages
from gateway.web.setup.form import Form, FormError, checked_value
from gateway.web.setup.saving import as_minutes

if TYPE_CHECKING:
    from gateway.config.loading import Site
    from gateway.config.notify import TargetConfig

_LONGEST_WAIT_MINUTES = 7 * 24 * 60


@dataclass(frozen=True)
class RecipientSettings:
    """A recipient's settings, as the form and the list show them."""

    language: str | None
    gets_warnings: bool
    after: float  # An alarm is sent to this recipient when nobody has answered for so many seconds.
    hours_from: str
    hours_until: str
    days: list[str]
    tells_if_down: bool
    down_after: float  # The length of `tell_if_down` is this, or would be if it were turned on.
    rooms: list[str] | None  # These are topic levels. None means all rooms.


def shown_settings(target: "TargetConfig") -> RecipientSettings:
    from gateway.config.notify import DEFAULT_TELL_IF_DOWN

    start, stop = map(_time_of_day, target.hours or (0, 0))
    is_all_day = start == stop
    return RecipientSettings(
        language=target.language,
        gets_warnings=target.level == "warning",
        after=target.after,
        hours_from="" if is_all_day else start,
        hours_until="" if is_all_day else stop,
        days=_day_names(target),
        tells_if_down=bool(target.tell_if_down),
        down_after=target.tell_if_down or DEFAULT_TELL_IF_DOWN,
        rooms=None if target.devices is None else list(target.devices),
    )


def room_names(site: "Site") -> dict[str, str]:
    """Returns each room's name by its topic level, in the order of the names."""
    devices = sorted(site.config.devices, key=lambda device: natural_order(device.name))
    return {device.slug: device.name for device in devices}


def typed_changes(site: "Site", form: Form, old: "TargetConfig") -> dict[str, object]:
    """Returns the keys of the recipient's YAML section that the form changes. A value of None removes its key."""
    from gateway.config.notify import TargetConfig

    after_minutes = form.number("after", 0, _LONGEST_WAIT_MINUTES) or None
    has_hours = form.text("from") or form.text("until")
    typed: dict[str, object] = {
        "name": form.name("name") if form.text("name") else None,
        "level": "warning" if form.has("warnings") else None,
        "after": as_minutes(after_minutes),
        "hours": f"{form.text('from')}-{form.text('until')}" if has_hours else None,
        "language": form.choice("language", ["", *languages()]) or None,
    }
    new = checked_value(TargetConfig, typed | {"url": old.url}, "from", phrases.BAD_HOURS())
    changes = {key: value for key, value in typed.items() if getattr(new, key) != getattr(old, key)}
    return changes | _changed_rooms(site, form, old) | _changed_days(form, old) | _changed_tell_if_down(form, old)


def _changed_rooms(site: "Site", form: Form, old: "TargetConfig") -> dict[str, object]:
    """Returns the key to write, if any."""
    if not form.has("scope"):
        return {}
    if form.choice("scope", ("all", "some")) == "all":
        return {} if old.devices is None else {"devices": None}
    rooms = [device.slug for device in site.config.devices if device.slug in form.all("rooms")]
    if not rooms:
        raise FormError("rooms", phrases.NOTHING_CHOSEN())
    return {} if old.devices is not None and set(old.devices) == set(rooms) else {"devices": rooms}


def _changed_days(form: Form, old: "TargetConfig") -> dict[str, object]:
    """Returns the key to write, if any. A form that does not show the days leaves them alone."""
    days = [name for name in DAY_NAMES if name in form.all("days")]
    if not form.has_box("days") or days == _day_names(old):
        return {}
    if not days:
        raise FormError("days", phrases.NO_DAY_CHOSEN())
    return {"days": days if len(days) < len(DAY_NAMES) else None}


def _changed_tell_if_down(form: Form, old: "TargetConfig") -> dict[str, object]:
    """Returns the key to write, if any. A switch that stays on keeps the length that the file gives."""
    from gateway.config.notify import DEFAULT_TELL_IF_DOWN

    is_on = form.has("tell_if_down")
    if not form.has_box("tell_if_down") or is_on == bool(old.tell_if_down):
        return {}
    if not old.is_ntfy:
        raise FormError("tell_if_down", phrases.NOT_OFFERED())
    return {"tell_if_down": as_minutes(DEFAULT_TELL_IF_DOWN / 60) if is_on else None}


def _day_names(target: "TargetConfig") -> list[str]:
    return [name for day, name in enumerate(DAY_NAMES) if target.days is None or day in target.days]


def _time_of_day(minute_of_day: int) -> str:
    hour, minute = divmod(minute_of_day, 60)
    return f"{hour % 24:02}:{minute:02}"
