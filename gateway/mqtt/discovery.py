"""Home Assistant entities, made from a profile.

They must suit both 2024.3 and today's release, so they use only what both take: one message an entity, and no
`options` on a sensor. An old release drops an entity of the class `temperature_delta`, so that class is behind a
setting.
"""

import json
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from gateway import __version__
from gateway.config.schema import Config
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.mqtt.point_set import control_range
from gateway.mqtt.room_entities import DEVICE_CLASSES, Entity, acknowledge_button, room_entities
from gateway.mqtt.topics import Topics, to_json
from gateway.profiles.limits import Values
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.states import Action, AnyAlarm, Bit, Choice, Flag

Entities = dict[str, str]  # This maps "component/key" to the discovery message.

# No key of a profile can begin with an underscore.
_CONNECTION = "binary_sensor/_connection"
_THERMOSTAT = "climate/_thermostat"
_PROBLEMS_IN_SENSOR = 40  # Home Assistant's recorder takes 16 KB of attributes.
_MOST_TEMPLATES = 2000
_ANY_DEVICE = "\0"  # This replaces the device's topic level in a template. No name can contain it.
_METERS = ("energy", "gas", "water", "volume")  # Home Assistant refuses these as measurements.
# The action `defrosting` came with 2024.8. A template cannot ask for the release, but it can ask for a later filter.
_DEFROSTING = "'defrosting' if 'combine' is filter else 'idle'"
_ACTIONS = {"standby": "off", "cooling": "cooling", "heating": "heating", "ventilating": "fan"}


class _Template(NamedTuple):
    """An entity without its device."""

    name: str  # This has the form "component/key".
    title: str | None
    own_keys: str  # These are JSON, without the braces.

    @classmethod
    def of(cls, name: str, entity: Entity) -> "_Template":
        return cls(name, entity["name"], to_json(entity)[1:-1])


class Discovery:
    """Builds the discovery messages of the gateway and its devices."""

    def __init__(self, topics: Topics, config: Config) -> None:
        self._has_temperature_delta = config.homeassistant.temperature_delta
        self._site_name = config.site_name if config.has_site_in_names else None
        self._topics = topics
        self._own_id = f"pego-{config.mqtt.gateway_id}"
        # Devices of one model differ only in their names, and now and then in a range.
        self._templates: dict[Hashable, _Template] = {}

    def gateway_entities(self) -> Entities:
        device = {
            "identifiers": [self._own_id],
            "name": f"PEGO gateway ({self._topics.base})",
            "model": "pego-gateway",
            "sw_version": __version__,
        }
        problems = {
            "name": "Problems",
            "state_topic": self._topics.problems,
            "value_template": "{{ value_json.alarms + value_json.warnings }}",
            "json_attributes_topic": self._topics.problems,
            "json_attributes_template": "{{ {'alarms': value_json.alarms, 'warnings': value_json.warnings, "
            f"'problems': value_json.problems[:{_PROBLEMS_IN_SENSOR}]}} | to_json }}}}",
            "icon": "mdi:alert",
            "availability": [{"topic": self._topics.availability}],
            "unique_id": f"{self._own_id}-_problems",
        }
        acknowledge = {"availability": problems["availability"], "unique_id": f"{self._own_id}-_acknowledge"}
        entities = {
            _CONNECTION: _connection(self._topics.availability) | {"unique_id": self._own_id},
            "sensor/_problems": problems,
            "button/_acknowledge": acknowledge_button(self._topics, None) | acknowledge,
        }
        return {name: to_json(entity | {"device": device}) for name, entity in entities.items()}

    def device_entities(self, device: Device, approved: Values) -> Entities:
        own_availability = self._topics.of(device.slug, "availability")
        device_id = f"{self._own_id}--{device.slug}"
        bridge = {"topic": self._topics.availability}
        shown_name = f"{device.name} ({self._site_name})" if self._site_name else device.name
        device_info: Entity = {"identifiers": [device_id], "name": shown_name, "via_device": self._own_id}
        if device.profile:
            device_info |= {"manufacturer": device.profile.header.vendor, "model": device.profile.header.name}
        if (identity := device.contact.identity) and identity.revision:
            device_info["sw_version"] = identity.revision
        common = {
            "availability": [bridge, {"topic": own_availability}],
            "availability_mode": "all",
            "device": device_info,
        }
        connection: Entity = _connection(own_availability) | {"availability": [bridge]}
        entities = {_CONNECTION: to_json(common | connection | self._ids(device, _CONNECTION, connection["name"]))}
        if readings := device.last_whole:
            # Joining JSON text saves encoding each entity anew for each of hundreds of devices.
            common_keys = to_json(common)[1:-1]
            placeholder = to_json(_ANY_DEVICE)[1:-1]
            for name, title, template in self._templates_for(device, readings):
                own_keys = template.replace(f"/{placeholder}/", f"/{device.slug}/")
                ids = to_json(self._ids(device, name, title))[1:-1]
                entities[name] = f"{{{common_keys}, {own_keys}, {ids}}}"
        # These come last, so that a point with the same name keeps its entity id. They need no controller.
        for name, entity in room_entities(self._topics, device, approved):
            ids_and_device = {"device": device_info} | self._ids(device, name, entity["name"])
            entities[name] = to_json(entity | {"availability": [bridge]} | ids_and_device)
        return entities

    def _ids(self, device: Device, name: str, title: str | None) -> Entity:
        """Returns an entity's ids. The entity id is pinned where the site's name would otherwise become part of it."""
        component, _, key = name.partition("/")
        ids = {"unique_id": f"{self._own_id}--{device.slug}-{key}"}
        if self._site_name:
            usual = f"{device.name} {title}" if title else device.name
            ids["default_entity_id"] = f"{component}.{usual}"
            ids["object_id"] = usual  # Releases before 2025.10 read this key instead.
        return ids

    def _templates_for(self, device: Device, readings: Readings) -> Iterator[_Template]:
        builder = _EntityBuilder(self._topics, device, readings, self._has_temperature_delta)
        profile = readings.profile
        values = readings.last_known
        excluded = profile.excluded(values)
        if len(self._templates) > _MOST_TEMPLATES:
            self._templates.clear()
        for point in profile.points.values():
            if readings.has(point) and point.key not in excluded:
                limits = None
                is_writable = point.key in builder.writable
                if isinstance(point, Number) and is_writable:
                    limits = control_range(point, values)
                key = (profile.source, point.key, point.name, is_writable, limits)
                if key not in self._templates:
                    component, entity = builder.entity(point)
                    self._templates[key] = _Template.of(f"{component}/{point.key}", entity)
                yield self._templates[key]
        if thermostat := builder.thermostat():
            yield _Template.of(_THERMOSTAT, thermostat)


def _connection(topic: str) -> Entity:
    return {
        "name": "Connection",
        "state_topic": topic,
        "payload_on": "online",
        "payload_off": "offline",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
    }


class _EntityBuilder:
    """Builds the entities of one device's points, with a placeholder for the device in their topics."""

    def __init__(self, topics: Topics, device: Device, readings: Readings, has_temperature_delta: bool) -> None:
        self._topics = topics
        self.writable = device.config.writable_keys(readings.profile)
        self._has_temperature_delta = has_temperature_delta
        self._readings = readings
        self._profile = readings.profile
        self._values = readings.last_known

    def entity(self, point: Point) -> tuple[str, Entity]:
        component, entity = self._entity(point)
        if point.device_class and component in ("sensor", "binary_sensor", "number"):
            entity["device_class"] = point.device_class
        return component, self._common(point, component) | entity

    def _topic(self, *levels: str) -> str:
        return self._topics.of(_ANY_DEVICE, *levels)

    def _common(self, point: Point, component: str) -> Entity:
        shows_code = point.code and point.group in ("alarms", "parameters")
        entity: Entity = {"name": f"{point.name} ({point.code})" if shows_code else point.name}
        is_control = component not in ("sensor", "binary_sensor")
        if component != "button":
            entity["state_topic"] = self._topic(point.key)
        if is_control:
            entity["command_topic"] = self._topic(point.key, "set")
        if point.group == "parameters":
            entity["entity_category"] = "config" if is_control else "diagnostic"
        elif point.group == "alarms" or (point.group == "status" and point.rare):
            entity["entity_category"] = "diagnostic"
        # An alarm that is off by default would be a missed alarm.
        if point.rare and point.group != "alarms":
            entity["enabled_by_default"] = False
        return entity

    def _entity(self, point: Point) -> tuple[str, Entity]:
        writable = point.key in self.writable
        if isinstance(point, Number):
            return self._number(point, writable)
        if writable and isinstance(point, Action):
            return "button", {"payload_press": "ON"}
        if isinstance(point, Bit | Flag | Action | AnyAlarm):
            entity: Entity = {"value_template": _one_of_template(["ON", "OFF"])} if isinstance(point, Flag) else {}
            if not writable and (point.group == "alarms" or isinstance(point, AnyAlarm)):
                entity["device_class"] = "problem"
            elif not writable and (roles := self._profile.header.thermostat) and roles.door == point.key:
                entity["device_class"] = "door"
            return "switch" if writable else "binary_sensor", entity
        if writable and isinstance(point, Choice):
            options = list(point.options.values())
            return "select", {"options": options, "value_template": _one_of_template(options)}
        if writable:  # Unlike the other entities, a text would show "None" as its value.
            return "text", {"value_template": "{{ 'unknown' if value == 'None' else value }}"}
        return "sensor", {}

    def _number(self, point: Number, writable: bool) -> tuple[str, Entity]:
        entity: Entity = {"unit_of_measurement": point.unit} if point.unit else {}
        # A difference is no temperature: as one, 6 °C of superheat would be shown as 42.8 °F.
        kind = "humidity" if point.humidity and point.unit == "%" else DEVICE_CLASSES.get(point.unit or "")
        if kind and not point.difference:
            entity["device_class"] = kind
        elif kind == "temperature" and self._has_temperature_delta:
            entity["device_class"] = "temperature_delta"
        if writable and (limits := control_range(point, self._values)):
            low, high = limits
            entity |= {"min": low, "max": high, "step": max(point.step, 0.001), "mode": "box"}
            # A value outside the range would be dropped, and the old one shown on.
            inside = f"value | is_number and {low} <= value | float <= {high}"
            entity["value_template"] = f"{{{{ value if {inside} else 'None' }}}}"
            return "number", entity | {"command_template": _rounding_template(point)}
        if point.unit in ("s", "min", "h"):
            entity["device_class"] = "duration"
        if point.state_class or (point.group in ("measurements", "setpoints") and point.device_class not in _METERS):
            entity["state_class"] = point.state_class or "measurement"
        elif point.device_class in _METERS:
            entity["state_class"] = "total_increasing"
        return "sensor", entity | {"suggested_display_precision": point.decimals}

    def thermostat(self) -> Entity | None:
        roles = self._profile.header.thermostat
        if not roles:
            return None
        setpoint = self._profile.numbers[roles.setpoint]
        controls = setpoint, self._profile.points[roles.standby]
        limits = control_range(setpoint, self._values)
        is_controllable = all(point.key in self.writable and self._readings.has(point) for point in controls)
        if not limits or not is_controllable:
            return None
        mode = "heat" if self._profile.heats(self._values) else "cool"
        entity = {
            "name": None,
            "modes": ["off", mode],
            "mode_state_topic": self._topic(roles.standby),
            "mode_state_template": f"{{{{ 'off' if value == 'ON' else '{mode}' }}}}",
            "mode_command_topic": self._topic(roles.standby, "set"),
            "mode_command_template": "{{ 'ON' if value == 'off' else 'OFF' }}",
            "current_temperature_topic": self._topic(roles.temperature),
            "temperature_state_topic": self._topic(roles.setpoint),
            "temperature_command_topic": self._topic(roles.setpoint, "set"),
            "temperature_command_template": _rounding_template(setpoint),
            "temperature_unit": "F" if setpoint.unit == "°F" else "C",
            "min_temp": limits[0],
            "max_temp": limits[1],
            "temp_step": setpoint.step,
            "precision": 0.1,
        }
        if roles.activity:
            entity["action_topic"] = self._topic(roles.activity)
            otherwise = f"({_DEFROSTING}) if value in ('defrosting', 'dripping') else 'idle'"
            entity["action_template"] = f"{{{{ {json.dumps(_ACTIONS)}.get(value, {otherwise}) }}}}"
        return entity


def _rounding_template(point: Number) -> str:
    """Returns a template that rounds to the register's steps, since a value converted from °F falls between them."""
    value = f"(value - {point.origin!r})" if point.origin else "value"
    add_origin = f" + {point.origin!r}" if point.origin else ""
    return f"{{{{ (({value} / {point.step!r}) | round(0) * {point.step!r}{add_origin}) | round({point.decimals}) }}}}"


def _one_of_template(known: list[str]) -> str:
    """Returns a template that shows any other value as unknown."""
    listed = ", ".join(f"'{_escape(label)}'" for label in known)
    return f"{{{{ value if value in [{listed}] else 'None' }}}}"


def _escape(label: str) -> str:
    """Escapes a label, so that it stays text within a template."""
    return "".join(char if char.isalnum() or char in "_ " else f"\\U{ord(char):08x}" for char in label)
