"""The part of a room's form that holds its limits: one row for each measurement that can be guarded."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from gateway.profiles.values import Value
from gateway.requests.page_feed import LimitInForce
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.setup.form import Form, FormError
from gateway.web.setup.saving import as_minutes, put

if TYPE_CHECKING:
    from gateway.config.buses import DeviceConfig
    from gateway.config.limits import ConfiguredLimits
    from gateway.profiles.profile import Profile

_LONGEST_DELAY_MINUTES = 24 * 60
_LONG_DELAY = 3 * 3600  # No defrost needs a longer one, and goods can spoil in it.


@dataclass(frozen=True)
class LimitFormRow:
    """The limits of one measurement. A limit of None takes its default, and False leaves that side unguarded."""

    key: str
    title: Text
    unit: str | None
    is_main: bool  # This is the room's own temperature, which has default limits.
    is_on: bool
    above: float | Literal[False] | None
    below: float | Literal[False] | None
    delay_minutes: float
    automatic_above: float | None  # These two limits would follow from the setpoint.
    automatic_below: float | None


@dataclass(frozen=True)
class LimitForm:
    """A room's limits as the form shows them."""

    rows: list[LimitFormRow]
    has_door: bool
    door_minutes: float | None
    has_plant: bool
    plant_minutes: float | None


def shown_limits(
    device: "DeviceConfig", profile: "Profile", readings: Mapping[str, Value], in_force: Sequence[LimitInForce]
) -> LimitForm:
    from gateway.alarms.guard.assignment import limits_for
    from gateway.config.limits import ConfiguredLimits, LimitsConfig, default_measurement, shows_its_plant
    from gateway.profiles.naming import title_text

    guarded = _guarded_measurements(device, profile)
    with_defaults = device.model_copy(update={"limits": (LimitsConfig(),), "ignore": ()})
    defaults = limits_for(profile, with_defaults, readings)
    rows = []
    for key in _measurement_keys(profile):
        configured = guarded.get(key, ConfiguredLimits())
        automatic = defaults.get(key)
        above = automatic.high if automatic else None
        below = automatic.low if automatic else None
        # A limit in force follows the approved setpoint, which may not be the one in the readings.
        if limit := next((each for each in in_force if each.point == key), None):
            above = limit.above if configured.above is None else above
            below = limit.below if configured.below is None else below
        row = LimitFormRow(
            key=key,
            title=title_text(profile, device.names, key),
            unit=profile.numbers[key].unit,
            is_main=key == default_measurement(profile),
            is_on=key in guarded,
            above=configured.above,
            below=configured.below,
            delay_minutes=configured.delay / 60,
            automatic_above=above,
            automatic_below=below,
        )
        rows.append(row)
    door_delay = _door_delay(device, profile)
    # A room without limits shows the default, which it gets when its limits are turned on.
    plant_delay = _plant_delay(device if device.limits else with_defaults, profile)
    return LimitForm(
        rows,
        has_door=_has_door(profile),
        door_minutes=None if door_delay is None else door_delay / 60,
        has_plant=shows_its_plant(profile),
        plant_minutes=None if plant_delay is None else plant_delay / 60,
    )


def with_typed_limits(device: "DeviceConfig", profile: "Profile", form: Form) -> "DeviceConfig":
    """Returns a copy of the device that has the form's limits."""
    from gateway.config.limits import LimitsConfig

    limits = tuple(LimitsConfig.model_validate(entry) for entry in _yaml_entries(device, profile, form))
    return device.model_copy(update={"limits": limits})


def put_limits(
    section: dict[str, Any], device: "DeviceConfig", profile: "Profile", form: Form, readings: Mapping[str, Value]
) -> Iterator[Text]:
    """Writes the form's limits into the device's section of the YAML, if they differ from the present ones.

    Yields a doubt for each limit that is turned off, gets a long delay, or does not go with the setpoint.
    """
    from gateway.commissioning.guard_checks import odd_limits
    from gateway.config.limits import default_measurement

    typed = with_typed_limits(device, profile, form)
    has_same_limits = _guarded_measurements(typed, profile) == _guarded_measurements(device, profile)
    has_same_door = _door_delay(typed, profile) == _door_delay(device, profile)
    has_same_plant = _plant_delay(typed, profile) == _plant_delay(device, profile)
    if has_same_limits and has_same_door and has_same_plant:
        return
    yield from (doubt for _, doubt in odd_limits(profile, typed, readings))
    yield from _lost_limits(device, typed, profile)
    yield from _long_delays(device, typed, profile)
    entries = _yaml_entries(device, profile, form)
    if not entries:
        put(section, "limits", False if default_measurement(profile) else None)
    elif len(entries) == 1 and "point" not in entries[0]:
        put(section, "limits", entries[0] or None)
    else:
        put(section, "limits", entries)


def guarded_beside(device: "DeviceConfig", profile: "Profile", keys: Collection[str]) -> list[Text]:
    """Names all that the device's limits guard, beside the measurements with these keys."""
    from gateway.profiles.naming import title_text

    names = [
        title_text(profile, device.names, key) for key in _guarded_measurements(device, profile) if key not in keys
    ]
    if _door_delay(device, profile) is not None:
        names.append(phrases.DOOR_LIMIT())
    if _plant_delay(device, profile) is not None:
        names.append(phrases.PLANT_LIMIT())
    return names


def _lost_limits(old: "DeviceConfig", new: "DeviceConfig", profile: "Profile") -> Iterator[Text]:
    from gateway.profiles.naming import title_text

    remaining = _guarded_sides(new, profile)
    for key, sides in _guarded_sides(old, profile).items():
        what = title_text(profile, old.names, key)
        if key not in remaining:
            yield phrases.LOSES_LIMITS(what=what)
            continue
        if "above" in sides - remaining[key]:
            yield phrases.LOSES_UPPER_LIMIT(what=what)
        if "below" in sides - remaining[key]:
            yield phrases.LOSES_LOWER_LIMIT(what=what)
    if _door_delay(old, profile) is not None and _door_delay(new, profile) is None:
        yield phrases.LOSES_DOOR()
    if _plant_delay(old, profile) is not None and _plant_delay(new, profile) is None:
        yield phrases.LOSES_PLANT()


def _long_delays(old: "DeviceConfig", new: "DeviceConfig", profile: "Profile") -> Iterator[Text]:
    from gateway.profiles.naming import title_text

    before = _guarded_measurements(old, profile)
    for key, limits in _guarded_measurements(new, profile).items():
        if limits.delay > _LONG_DELAY and (key not in before or limits.delay > before[key].delay):
            yield phrases.LONG_DELAY(what=title_text(profile, new.names, key), delay=limits.delay)


def _guarded_sides(device: "DeviceConfig", profile: "Profile") -> dict[str, set[str]]:
    """Returns the sides on which each guarded measurement has a limit, or takes a default one."""
    from gateway.config.limits import default_measurement

    main = default_measurement(profile)
    guarded = {}
    for key, limits in _guarded_measurements(device, profile).items():
        sides = {"above": limits.above, "below": limits.below}
        guarded[key] = {
            side for side, limit in sides.items() if isinstance(limit, float) or (limit is None and key == main)
        }
    return guarded


def _measurement_keys(profile: "Profile") -> list[str]:
    """Lists the measurements that can be guarded, with the room's own temperature first."""
    from gateway.config.limits import default_measurement

    keys = [key for key, point in profile.numbers.items() if point.group == "measurements"]
    return sorted(keys, key=lambda key: key != default_measurement(profile))


def _has_door(profile: "Profile") -> bool:
    thermostat = profile.header.thermostat
    return bool(thermostat and thermostat.door)


def _door_delay(device: "DeviceConfig", profile: "Profile") -> float | None:
    from gateway.config.limits import resolve_limits

    return resolve_limits(device.limits, profile).door_delay


def _plant_delay(device: "DeviceConfig", profile: "Profile") -> float | None:
    from gateway.config.limits import resolve_limits

    return resolve_limits(device.limits, profile).plant_delay


def _guarded_measurements(device: "DeviceConfig", profile: "Profile") -> dict[str, "ConfiguredLimits"]:
    """Returns the limits of each measurement that has a side which is guarded."""
    from gateway.config.limits import default_measurement, resolve_limits

    main = default_measurement(profile)
    measurements = resolve_limits(device.limits, profile).measurements
    return {
        key: each for key, each in measurements.items() if each.names_a_limit or (key == main and each.takes_a_default)
    }


def _yaml_entries(device: "DeviceConfig", profile: "Profile", form: Form) -> list[dict[str, object]]:
    """Returns the form's limits as the entries of `limits` in the config file."""
    from gateway.config.limits import default_measurement

    main = default_measurement(profile)
    thermostat = profile.header.thermostat
    ticked = [key for key in _measurement_keys(profile) if form.has(f"guard_{key}")]
    entries = {key: _yaml_entry(form, key, has_defaults=key == main) for key in ticked}
    door = as_minutes(form.number("door", 0, _LONGEST_DELAY_MINUTES)) if _has_door(profile) else None
    if main and main not in entries and (entries or door):
        # A list that leaves the room out would keep its default limits.
        unguarded: dict[str, object] = {"above": False, "below": False}
        entries = {main: unguarded} | entries
    if door and thermostat:
        entries.setdefault(thermostat.temperature, {})["door"] = door
    if main and main in entries and (plant := _yaml_plant(device, profile, form)) is not None:
        entries[main]["plant"] = plant
    return [entry if key == main else {"point": key, **entry} for key, entry in entries.items()]


def _yaml_plant(device: "DeviceConfig", profile: "Profile", form: Form) -> object:
    """Returns the value of the key `plant`, or None for the default. A form without the field changes nothing."""
    from gateway.config.limits import DEFAULT_PLANT_DELAY, shows_its_plant

    if not shows_its_plant(profile):
        return None
    if form.has("has_plant"):
        minutes = form.number("plant", 0, _LONGEST_DELAY_MINUTES)
    else:
        seconds = _plant_delay(device, profile) if device.limits else DEFAULT_PLANT_DELAY
        minutes = None if seconds is None else seconds / 60
    if not minutes:
        return False
    return None if minutes == DEFAULT_PLANT_DELAY / 60 else as_minutes(minutes)


def _yaml_entry(form: Form, key: str, has_defaults: bool) -> dict[str, object]:
    from gateway.config.limits import DEFAULT_DELAY

    above = form.number(f"above_{key}")
    below = form.number(f"below_{key}")
    if above is not None and below is not None and above <= below:
        raise FormError(f"above_{key}", phrases.LIMITS_CROSSED())
    if above is None and below is None and not has_defaults:
        raise FormError(f"above_{key}", phrases.NEEDS_A_LIMIT())
    delay = form.number(f"delay_{key}", 0, _LONGEST_DELAY_MINUTES)
    entry = {
        "above": False if above is None and form.has(f"no_above_{key}") else above,
        "below": False if below is None and form.has(f"no_below_{key}") else below,
        "delay": None if delay == DEFAULT_DELAY / 60 else as_minutes(delay),
    }
    return {name: value for name, value in entry.items() if value is not None}
