"""Home Assistant entities for what the gateway itself knows of a device: limits, alarms, a pause, the plant's day."""

from collections.abc import Iterator
from typing import Any

from gateway.alarms.guard.assignment import cooled_measurement, door_delay, limits_for, limits_from_config, plant_delay
from gateway.config.buses import DeviceConfig
from gateway.config.guard_keys import COLD, DOOR, NOT_COOLING, UNREAD, UNSAFE, WARM
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.mqtt.topics import GUARD, PLANT, Topics, to_json
from gateway.profiles.limits import Values
from gateway.profiles.numbers import Number
from gateway.profiles.profile import Profile
from gateway.records.store.plant import figure_keys

Entity = dict[str, Any]  # This is the payload of a discovery message.
NamedEntities = Iterator[tuple[str, Entity]]  # Each entity comes with its "component/key".

_ACTOR = "Home Assistant"
_LONGEST_PAUSE_HOURS = 30 * 24
DEVICE_CLASSES = {"°C": "temperature", "bar": "pressure", "mA": "current"}
_MINUTES = {"unit_of_measurement": "min", "device_class": "duration", "suggested_display_precision": 0}
_FIGURES: dict[str, Entity] = {
    "compressor_share": {"name": "Compressor share today", "unit_of_measurement": "%", "icon": "mdi:chart-donut"},
    "compressor_starts": {"name": "Compressor starts today", "icon": "mdi:counter"},
    "compressor_minutes": {"name": "Compressor time today"} | _MINUTES,
    "defrosts": {"name": "Defrosts today", "icon": "mdi:snowflake-melt"},
    "defrost_minutes": {"name": "Defrost time today"} | _MINUTES,
    "door_openings": {"name": "Door openings today", "icon": "mdi:door-open"},
    "door_minutes": {"name": "Door open time today"} | _MINUTES,
}


def _template(expression: str) -> str:
    """Returns a value template that accepts an empty payload.

    When a device is removed, its topic may be emptied before Home Assistant has dropped the entity.
    """
    return f"{{{{ ({expression}) if value else '' }}}}"


def _attributes(expression: str) -> str:
    return f"{{{{ (({expression}) if value else {{}}) | to_json }}}}"


def acknowledge_button(topics: Topics, slug: str | None) -> Entity:
    """Returns the button that acknowledges a device's alarms, or every active alarm if `slug` is None."""
    return {
        "name": "Acknowledge alarms" if slug else "Acknowledge all alarms",
        "icon": "mdi:bell-check",
        "command_topic": topics.request("acknowledge"),
        "payload_press": to_json({"device": slug, "by": _ACTOR} if slug else {"by": _ACTOR}),
        "qos": 1,
    }


def room_entities(topics: Topics, device: Device, approved: Values) -> NamedEntities:
    yield from _action_entities(topics, device.slug)
    if readings := device.last_whole:
        yield from _limit_entities(topics, device.config, readings, approved)
        yield from _plant_entities(topics, device.slug, readings.profile)


def _action_entities(topics: Topics, slug: str) -> NamedEntities:
    """Yields the entities to acknowledge, pause and approve. Every device has them, even one that never answered."""
    state_topic = topics.of(slug, GUARD)
    unacknowledged = {
        "name": "Unacknowledged alarm",
        "device_class": "problem",
        "state_topic": state_topic,
        "value_template": _template("'ON' if value_json.unacknowledged else 'OFF'"),
        "json_attributes_topic": state_topic,
        "json_attributes_template": _attributes("{'acknowledged': value_json.acknowledged}"),
    }
    pause = {
        "name": "Pause alarms for",
        "icon": "mdi:bell-sleep",
        "state_topic": state_topic,
        "value_template": _template("value_json.pause.hours_left if value_json.pause else 0"),
        "command_topic": topics.request("pause"),
        "command_template": f'{{"device": "{slug}", "for": {{{{ (value * 3600) | round | int }}}}, "by": "{_ACTOR}"}}',
        "unit_of_measurement": "h",
        "min": 0,
        "max": _LONGEST_PAUSE_HOURS,
        "step": 0.25,
        "mode": "box",
        "qos": 1,
    }
    paused = {
        "name": "Alarms paused",
        "icon": "mdi:bell-sleep",
        "state_topic": state_topic,
        "value_template": _template("'ON' if value_json.pause else 'OFF'"),
        "json_attributes_topic": state_topic,
        "json_attributes_template": _attributes("value_json.pause or {}"),
    }
    out_of_use = {
        "name": "Out of use",
        "icon": "mdi:snowflake-off",
        "entity_category": "config",
        "state_topic": state_topic,
        "value_template": _template("'ON' if (value_json.pause or {}).get('out_of_use') else 'OFF'"),
        "state_on": "ON",
        "state_off": "OFF",
        "command_topic": topics.request("pause"),
        "payload_on": to_json({"device": slug, "out_of_use": True, "by": _ACTOR}),
        "payload_off": to_json({"device": slug, "for": 0, "by": _ACTOR}),
        "qos": 1,
    }
    approve = {
        "name": "Approve settings",
        "icon": "mdi:check-decagram",
        "entity_category": "config",
        "command_topic": topics.request("approve"),
        "payload_press": to_json({"device": slug, "by": _ACTOR}),
        "qos": 1,
    }
    yield "button/_approve", approve
    yield "switch/_out_of_use", out_of_use
    yield "button/_acknowledge", acknowledge_button(topics, slug)
    yield "binary_sensor/_unacknowledged", unacknowledged
    yield "number/_pause", pause
    yield "binary_sensor/_paused", paused


def _limit_entities(topics: Topics, config: DeviceConfig, readings: Readings, approved: Values) -> NamedEntities:
    """Yields the limits and their alarms. The config decides which exist, not the setpoint, so none comes and goes."""
    profile = readings.profile
    # The guard keeps a limit that a change at the keypad would take away, so its entities stay too.
    values = {**readings.last_known, **approved}
    if len(limits_for(profile, config, readings.last_known)) > len(limits_for(profile, config, values)):
        values = readings.last_known
    state_topic = topics.of(config.slug, GUARD)
    cooled = cooled_measurement(profile, values)
    excluded = profile.excluded(values)
    in_force = limits_for(profile, config, values)
    for key, configured in limits_from_config(profile, config).items():
        point = profile.numbers[key]
        if key in excluded or not readings.has(point):
            continue
        for side, alarm, setting, alarm_name, limit_name in (
            ("above", WARM, configured.above, "Too warm", "Upper limit"),
            ("below", COLD, configured.below, "Too cold", "Lower limit"),
        ):
            if setting is False or (setting is None and key != cooled):
                continue
            if key != cooled:
                alarm_name = f"{point.name} {side} its limit"
                limit_name = f"{point.name} {limit_name.lower()}"
            limit = _limit(state_topic, point, side) | {"name": limit_name}
            if side == "below" and key in in_force and in_force[key].low is None:  # A freezer has no lower limit.
                limit["enabled_by_default"] = False
            yield f"sensor/_{side}_{key}", limit
            yield f"binary_sensor/_{alarm}_{key}", _alarm(state_topic, alarm_name, f"{alarm}/{key}")
    for key in in_force:
        name = "Temperature unread" if key == cooled else f"{profile.numbers[key].name} unread"
        yield f"binary_sensor/_{UNREAD}_{key}", _alarm(state_topic, name, f"{UNREAD}/{key}")
    if in_force:
        yield f"binary_sensor/_{UNSAFE}", _alarm(state_topic, "Unsafe settings", UNSAFE)
    if plant_delay(profile, config) is not None:
        yield f"binary_sensor/_{NOT_COOLING}", _alarm(state_topic, "Not cooling", NOT_COOLING)
    if door_delay(profile, config) is not None:
        yield f"binary_sensor/_{DOOR}", _alarm(state_topic, "Door open too long", DOOR)


def _limit(state_topic: str, point: Number, side: str) -> Entity:
    entity: Entity = {
        "state_topic": state_topic,
        "value_template": _template(f"value_json.limits.get('{point.key}', {{}}).get('{side}')"),
        "suggested_display_precision": point.decimals,
        "state_class": "measurement",
    }
    if point.unit:
        entity["unit_of_measurement"] = point.unit
    if point.unit in DEVICE_CLASSES and not point.difference:
        entity["device_class"] = DEVICE_CLASSES[point.unit]
    return entity


def _alarm(state_topic: str, name: str, listed_as: str) -> Entity:
    return {
        "name": name,
        "device_class": "problem",
        "state_topic": state_topic,
        "value_template": _template(f"'ON' if '{listed_as}' in value_json.alarms else 'OFF'"),
    }


def _plant_entities(topics: Topics, slug: str, profile: Profile) -> NamedEntities:
    for key in figure_keys(profile):
        entity = _FIGURES[key] | {
            "state_topic": topics.of(slug, PLANT),
            "value_template": _template(f"value_json.get('{key}')"),
            "entity_category": "diagnostic",
        }
        if key == "compressor_share":
            entity["state_class"] = "measurement"
        else:
            # With the start of the day, the statistics add up even if Home Assistant was down at midnight.
            entity["state_class"] = "total"
            entity["last_reset_value_template"] = _template("value_json.since")
        yield f"sensor/_{key}", entity
