"""Home Assistant entities, made from a profile.

They must suit both 2024.3 and today's release, so they use only what both know: one message an entity, no
`object_id`, no `temperature_delta`, no `options` on a sensor, and no `defrosting` action.
"""

import json
from typing import Any

from gateway import __version__
from gateway.device.device import Device
from gateway.device.readings import Readings
from gateway.mqtt.shape import control_range
from gateway.mqtt.topics import Topics
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.states import Action, AnyAlarm, Bit, Choice, Flag

Entity = dict[str, Any]
Entities = dict[str, Entity]  # by "component/key"

# No key of a profile can begin with an underscore.
_CONNECTION, _THERMOSTAT = "binary_sensor/_connection", "climate/_thermostat"
_DEVICE_CLASSES = {"°C": "temperature", "bar": "pressure", "mA": "current"}
_ACTIONS = {"standby": "off", "cooling": "cooling", "heating": "heating", "ventilating": "fan"}


class Discovery:
    def __init__(self, topics: Topics, gateway_id: str) -> None:
        self._topics, self._id = topics, gateway_id
        self._own_id = f"pego-{gateway_id}"

    def of_gateway(self) -> Entities:
        device = {
            "identifiers": [self._own_id],
            "name": f"PEGO gateway ({self._topics.base})",
            "model": "pego-gateway",
            "sw_version": __version__,
        }
        entity = _connection(self._topics.availability) | {"unique_id": self._own_id, "device": device}
        return {_CONNECTION: entity}

    def of_device(self, device: Device) -> Entities:
        own = self._topics.of(device.slug, "availability")
        bridge = {"topic": self._topics.availability}
        entities = {_CONNECTION: _connection(own) | {"availability": [bridge]}}
        if readings := device.last_whole:
            entities |= _Maker(self._topics, device, readings).entities()
        about: Entity = {"identifiers": [f"{self._own_id}--{device.slug}"], "name": device.name}
        about["via_device"] = self._own_id
        if device.profile:
            about |= {"manufacturer": device.profile.header.vendor, "model": device.profile.header.name}
        if (identity := device.presence.identity) and identity.revision:
            about["sw_version"] = identity.revision
        common = {"availability": [bridge, {"topic": own}], "availability_mode": "all", "device": about}
        return {
            name: common | entity | {"unique_id": f"{self._own_id}--{device.slug}-{name.split('/')[1]}"}
            for name, entity in entities.items()
        }


def _connection(topic: str) -> Entity:
    return {
        "name": "Connection",
        "state_topic": topic,
        "payload_on": "online",
        "payload_off": "offline",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
    }


class _Maker:
    def __init__(self, topics: Topics, device: Device, readings: Readings) -> None:
        self._topics, self._slug, self._access = topics, device.slug, device.config.access
        self._readings, self._profile, self._values = readings, readings.profile, readings.values

    def entities(self) -> Entities:
        excluded = self._profile.excluded(self._values)
        entities = {}
        for point in self._profile.points.values():
            if self._readings.has(point) and point.key not in excluded:
                component, entity = self._entity(point)
                entities[f"{component}/{point.key}"] = self._common(point, component) | entity
        if thermostat := self._thermostat():
            entities[_THERMOSTAT] = thermostat
        return entities

    def _topic(self, *levels: str) -> str:
        return self._topics.of(self._slug, *levels)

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
        writable = point.writable_at(self._access)
        if isinstance(point, Number):
            return self._number(point, writable)
        if writable and isinstance(point, Action):
            return "button", {"payload_press": "ON"}
        if isinstance(point, Bit | Flag | Action | AnyAlarm):
            entity: Entity = {"value_template": _only(["ON", "OFF"])} if isinstance(point, Flag) else {}
            if not writable and (point.group == "alarms" or isinstance(point, AnyAlarm)):
                entity["device_class"] = "problem"
            return "switch" if writable else "binary_sensor", entity
        if writable and isinstance(point, Choice):
            options = list(point.options.values())
            return "select", {"options": options, "value_template": _only(options)}
        return "text" if writable else "sensor", {}

    def _number(self, point: Number, writable: bool) -> tuple[str, Entity]:
        entity: Entity = {"unit_of_measurement": point.unit} if point.unit else {}
        # A difference has no class: as a temperature, 6 °C of superheat would be shown as 42.8 °F.
        kind = "humidity" if point.humidity and point.unit == "%" else _DEVICE_CLASSES.get(point.unit or "")
        if kind and not point.difference:
            entity["device_class"] = kind
        if writable and (limits := control_range(point, self._values)):
            entity |= {"min": limits[0], "max": limits[1], "step": max(point.scale, 0.001), "mode": "box"}
            # A value outside the range would be dropped, and the old one shown on.
            inside = f"value | is_number and {limits[0]} <= value | float <= {limits[1]}"
            entity["value_template"] = f"{{{{ value if {inside} else 'None' }}}}"
            return "number", entity | {"command_template": _rounding(point)}
        if point.unit in ("s", "min", "h"):
            entity["device_class"] = "duration"
        if point.group in ("measurements", "setpoints"):
            entity["state_class"] = "measurement"
        return "sensor", entity | {"suggested_display_precision": point.decimals}

    def _thermostat(self) -> Entity | None:
        roles = self._profile.header.thermostat
        if not roles:
            return None
        setpoint = self._profile.numbers[roles.setpoint]
        controls = setpoint, self._profile.points[roles.standby]
        limits = control_range(setpoint, self._values)
        if not limits or not all(p.writable_at(self._access) and self._readings.has(p) for p in controls):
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
            "temperature_command_template": _rounding(setpoint),
            "temperature_unit": "F" if setpoint.unit == "°F" else "C",
            "min_temp": limits[0],
            "max_temp": limits[1],
            "temp_step": setpoint.scale,
            "precision": 0.1,
        }
        if roles.activity:
            entity["action_topic"] = self._topic(roles.activity)
            entity["action_template"] = f"{{{{ {json.dumps(_ACTIONS)}.get(value, 'idle') }}}}"
        return entity


def _rounding(point: Number) -> str:
    """A value converted from °F falls between the register's steps."""
    return f"{{{{ ((value / {point.scale!r}) | round(0) * {point.scale!r}) | round({point.decimals}) }}}}"


def _only(known: list[str]) -> str:
    """Anything else shows as unknown. The labels are escaped, so they stay text within the template."""
    quoted = ("".join(c if c.isalnum() or c in "_ " else f"\\U{ord(c):08x}" for c in label) for label in known)
    listed = ", ".join(f"'{label}'" for label in quoted)
    return f"{{{{ value if value in [{listed}] else 'None' }}}}"
