"""The backup file: a controller's parameters as YAML that people can read and edit."""

import json
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from gateway.errors import BadInput, Failure
from gateway.notation import suggest
from gateway.profiles.point import SETTING_GROUPS, Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, OnOrOff
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import BadValue, Value
from gateway.yamlfile.document import YamlDocument
from gateway.yamlfile.schema import AnyCase, OneLine, YamlSection, check_format, validate, within, yes_or_no

FORMAT = 1


class ParameterBackup(YamlSection):
    """A backup file as it was read. Its values are checked later, against a profile."""

    format: Annotated[int, within(1, FORMAT)]
    model: Annotated[OneLine, AnyCase]
    device: str = ""
    product: str = ""
    revision: str = ""
    time: str = ""
    parameters: dict[str, object] = Field(min_length=1)
    keypad_only: dict[str, object] = Field(default_factory=dict)


def is_restorable(point: Point) -> bool:
    """Returns whether a restore may write the point: never the clock, a switch, or what can harm a plant."""
    return _is_setting(point) and point.access in ("operate", "configure")


def _is_setting(point: Point) -> bool:
    return point.group in SETTING_GROUPS and not isinstance(point, ClockPoint | Action)


def render(profile: Profile, values: Mapping[str, Value], about: Mapping[str, str | None]) -> str:
    """Returns the text of a backup file. `about` gives the lines that say which controller it is from."""

    def rows(points: list[Point]) -> list[str]:
        return [_row(point, values[point.key]) for point in points if point.key in values]

    restorable = [point for point in profile.points.values() if is_restorable(point)]
    fixed = [point for point in profile.points.values() if _is_setting(point) and point.access == "read_only"]
    lines = ["# pego-gateway backup. A parameter that you delete here is left as it is by a restore."]
    lines += [f"format: {FORMAT}", f"model: {profile.model}"]
    lines += [f"{key}: {json.dumps(text, ensure_ascii=False)}" for key, text in about.items() if text]
    lines += ["parameters:", *rows(restorable)]
    lines += ["keypad_only:  # these cannot be written over the line; a restore says where they differ", *rows(fixed)]
    return "\n".join(lines) + "\n"


def _row(point: Point, value: Value) -> str:
    text = point.text(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    remark = ", ".join(filter(None, (point.code, point.name, point.details().get("unit"))))
    return f"  {f'{point.key}: {text}':<44}  # {remark}"


def load_backup(document: YamlDocument) -> ParameterBackup:
    check_format(document, FORMAT)
    return validate(document, ParameterBackup)


def wanted_values(document: YamlDocument, backup: ParameterBackup, profile: Profile) -> dict[str, Value]:
    """Returns the values that a restore is to write, or raises one error that lists every mistake."""
    if not profile.is_called(backup.model):
        raise Failure(f"{document.path} is of a {backup.model}, but this is a {profile.model}; nothing was written")
    restorable = {key: point for key, point in profile.points.items() if is_restorable(point)}
    wanted = {}
    complaints = []
    for name, written in backup.parameters.items():
        found = [point.key for point in profile.find(name)]  # The name is a key, or the code on the display.
        fallback = found[0] if found else name
        key = next((key for key in found if key in restorable), fallback)
        try:
            if key in wanted:
                raise BadValue(f"sets {key} a second time; keep one of the two")
            if key in profile.points and key not in restorable:
                raise BadValue("is never restored; delete this line")
            if key not in restorable:
                raise BadValue(f"unknown key; {suggest(key, restorable)}")
            wanted[key] = restorable[key].parse(_as_typed(written, restorable[key]))
        except BadValue as error:
            complaints.append(document.complaint(("parameters", name), str(error)))
    if complaints:
        raise BadInput("\n".join(complaints))
    return wanted


def _as_typed(written: object, point: Point) -> object:
    """Returns a value in the form that `parse` takes. A file may have `no` for a switch, or `-12 °C`."""
    if not isinstance(written, str):
        return written
    if isinstance(point, OnOrOff):
        is_on = yes_or_no(written)
        return written if is_on is None else is_on
    # Keyboards offer look-alikes for the degree sign, and word processors for the minus.
    unit = re.escape(point.details().get("unit", "")).replace("°", "[°º˚]? ?")
    without_unit = re.sub(f"(?i){unit}$", "", written)
    return re.sub("^–", "-", without_unit)


def keypad_differences(backup: ParameterBackup, profile: Profile, held: Mapping[str, Value]) -> dict[str, Value]:
    """Returns the backup's values that can be set only at the keypad, and differ from those held."""
    differences = {}
    for key in backup.keypad_only.keys() & held.keys():
        try:
            value = profile.points[key].parse(_as_typed(backup.keypad_only[key], profile.points[key]))
        except BadValue:
            continue  # The value is only a note, and is never written.
        if value != held[key]:
            differences[key] = value
    return differences
