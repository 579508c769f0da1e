"""Loads a profile from its YAML file, and checks it."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gateway.errors import BadInput
from gateway.modbus_tables import spell_location, table_and_number
from gateway.notation import suggest
from gateway.profiles.numbers import Number
from gateway.profiles.point import GROUP_RATES, Group, Point
from gateway.profiles.profile import FORMAT, Header, Profile
from gateway.profiles.roles import ON_OR_OFF, Reference
from gateway.profiles.rules import Rule
from gateway.profiles.states import Action, AnyAlarm, Bit, Choice, Flag, Summary
from gateway.profiles.times import ClockPoint, TimeOfDay
from gateway.profiles.values import BadValue
from gateway.yamlfile.document import Where, YamlDocument
from gateway.yamlfile.schema import check_format, validate

MAX_POINTS = 2000
RESERVED_KEYS = {"availability", "info", "state", "event", "set", "result", "time", "id", "alarm", "offline"}
# The gateway raises events with these keys itself.
GATEWAY_ALARMS = ("offline", "alarms_unread", "unknown_alarm", "swapped")
_KINDS: dict[str, type[Point]] = {
    kind.kind: kind for kind in (Number, Bit, Flag, Choice, TimeOfDay, ClockPoint, Action, Summary)
}


def load_profile(path: Path) -> Profile:
    """Returns the file's profile, or raises BadInput with the line of a mistake."""
    document = YamlDocument(path)
    check_format(document, FORMAT)
    header = validate(document, Header)
    points = _load_points(document, header)
    warnings = dict(_load_rules(document, header, "warnings"))
    checks = dict(_load_rules(document, header, "checks"))
    for key in warnings.keys() & {*points, *RESERVED_KEYS, *GATEWAY_ALARMS}:
        raise _mistake(document, ("warnings", key), "is also the key of a point or an event; rename the warning")
    _check_references(document, _references(header, points), points)
    _check_references(document, _rule_references("warnings", warnings), points)
    _check_references(document, _rule_references("checks", checks), points)
    _check_registers(document, header, points)
    points["alarm"] = AnyAlarm(name="Alarm").model_copy(update={"key": "alarm"})
    bare_header = header.model_copy(update={group: {} for group in (*GROUP_RATES, "warnings", "checks")})
    digest = hashlib.sha256(repr(document.data).encode()).hexdigest()
    return Profile(bare_header, points, warnings, checks, digest)


def _load_points(document: YamlDocument, header: Header) -> dict[str, Point]:
    count = sum(len(getattr(header, group)) for group in GROUP_RATES)
    if not 0 < count <= MAX_POINTS:
        raise _mistake(document, (), f"must have from 1 to {MAX_POINTS} points, under {', '.join(GROUP_RATES)}")
    points: dict[str, Point] = {}
    for group in GROUP_RATES:
        for key in getattr(header, group):
            if key in points:
                raise _mistake(document, (group, key), f"is also under {points[key].group}; rename one")
            points[key] = _load_point(document, group, key)
    return points


def _check_references(document: YamlDocument, references: Iterable[Reference], points: dict[str, Point]) -> None:
    for where, named, kinds in references:
        if named is not None and not isinstance(points.get(named), kinds):
            fitting = [key for key, point in points.items() if isinstance(point, kinds)]
            raise _mistake(document, where, f"'{named}' is no point of the right kind; {suggest(named, fitting)}")


def _mistake(document: YamlDocument, where: Where, message: str) -> BadInput:
    return BadInput(document.complaint(where, message))


def _check_key(document: YamlDocument, where: Where, key: str) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", key):
        raise _mistake(document, where, "a key must be snake_case, like 'room_temperature'")


def _load_rules(document: YamlDocument, header: Header, group: str) -> Iterator[tuple[str, Rule]]:
    """Yields the rules with their keys. One with `for_each` gives several, with `$n` replaced in all its text."""
    for pattern, written in getattr(header, group).items():
        where = group, pattern
        if not isinstance(written, dict):
            raise _mistake(document, where, "must hold keys with values, like name and point")
        for_each = written.get("for_each") or ""
        substitutes = for_each[:MAX_POINTS] if isinstance(for_each, list) else [for_each]
        for substitute in map(str, substitutes):
            key = pattern.replace("$n", substitute)
            _check_key(document, where, key)
            # One replacement in the rule's JSON reaches every text in it, however deep.
            escaped = json.dumps(substitute)[1:-1]
            data = json.loads(json.dumps(written).replace("$n", escaped))
            yield key, validate(document, Rule, where, data=data).model_copy(update={"key": key})


def _rule_references(group: str, rules: dict[str, Rule]) -> Iterator[Reference]:
    for key, rule in rules.items():
        yield (group, key, "point"), rule.point, Number if rule.above or rule.below else Point
        yield (group, key, "above"), rule.above.key if rule.above else None, Number
        yield (group, key, "below"), rule.below.key if rule.below else None, Number
        yield (group, key, "alarm"), rule.alarm, ON_OR_OFF
        yield from (((group, key), other, ON_OR_OFF) for other in rule.or_when + rule.needs + rule.unless)


def _kind_of(written: object) -> str:
    """Returns a point's `type`, or else the kind that its other keys imply."""
    fields = written if isinstance(written, dict) else {}
    if fields.get("type"):
        return str(fields["type"]).lower()
    if "bit" in fields:
        return "bit"
    if "options" in fields:
        return "choice"
    if str(fields.get("table")).lower() in ("coil", "discrete"):
        return "flag"
    return "number"


def _load_point(document: YamlDocument, group: Group, key: str) -> Point:
    where = group, key
    _check_key(document, where, key)
    if key in RESERVED_KEYS:
        raise _mistake(document, where, "the gateway uses this word itself; choose another key")
    kind = _kind_of(document.data[group][key])
    if kind not in _KINDS:
        raise _mistake(document, (*where, "type"), f"unknown type; {suggest(kind, _KINDS)}")
    point = validate(document, _KINDS[kind], where).model_copy(update={"key": key, "group": group})
    if group == "alarms" and not isinstance(point, ON_OR_OFF):
        raise _mistake(document, where, "an alarm is on or off; give it a bit, or 'type: flag'")
    if isinstance(point, Summary) and (point.access != "read_only" or point.conditions):
        raise _mistake(document, where, "a summary takes neither access, needs nor unless; remove it")
    try:
        if point.example is not None:
            point.parse(point.example)
    except BadValue as error:
        raise _mistake(document, (*where, "example"), str(error)) from None
    return point


def _references(header: Header, points: dict[str, Point]) -> Iterator[Reference]:
    """Yields every place outside the rules that names a point, with the kinds of point that fit there."""
    for key, point in points.items():
        at = point.group, key
        yield (*at, "part_of"), point.part_of, Point
        yield (*at, "about"), point.about, Number
        yield from (((*at, "needs"), other, ON_OR_OFF | Number) for other in point.needs)
        yield from (((*at, "unless"), other, ON_OR_OFF) for other in point.unless)
        if isinstance(point, Number):
            yield (*at, "min"), point.min.key if point.min else None, Number
            yield (*at, "max"), point.max.key if point.max else None, Number
            yield from (((*at, "alarm_limits"), other, Number) for other in point.alarm_limits)
        elif isinstance(point, Summary):
            yield from (((*at, "first_of", other), other, ON_OR_OFF) for other in point.first_of)
        elif isinstance(point, ClockPoint):
            yield (*at, "set_while"), point.set_while, ON_OR_OFF
    yield from ((("headline",), key, Point) for key in header.headline)
    yield from ((("defrost",), key, ON_OR_OFF) for key in header.defrost)
    if header.thermostat:
        yield from header.thermostat.references()
    yield from header.simulation.references()


def _check_registers(document: YamlDocument, header: Header, points: dict[str, Point]) -> None:
    """Raises BadInput if a point does not fit one read, or if two points claim the same bit."""
    owners: dict[tuple[int, int], Point] = {}
    for point in points.values():
        where = point.group, point.key
        registers = point.registers
        if registers and max(registers) - min(registers) >= header.block_limit:
            raise _mistake(document, where, "its registers must lie within one read; raise block_limit")
        if any(table_and_number(register)[1] > 0xFFFF for register in registers):
            raise _mistake(document, where, "runs past register 65535; correct the register")
        if isinstance(point, Bit) and len(point.bit) > 1:
            continue
        bits = point.bit if isinstance(point, Bit) else range(16)
        for register in registers:
            for bit in bits:
                other = owners.setdefault((register, bit), point)
                if other is not point and not (point.conditions and other.conditions):
                    message = f"uses {spell_location(register)} where '{other.key}' does; correct the register or bit"
                    raise _mistake(document, where, message)
