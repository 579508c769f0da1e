"""A model's reference page. `python -m gateway.profiles.reference docs/models` writes them all."""

import sys
from collections.abc import Iterator
from pathlib import Path

from gateway.profiles.catalog import load_catalog
from gateway.profiles.numbers import Number
from gateway.profiles.plan import plan_profile
from gateway.profiles.point import GROUP_RATES, Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Bit

_SHAPES = {"time": "a time of day, like `17:30`", "clock": "a date and time, like `2026-03-01T17:30`"}


def page(profile: Profile) -> str:
    return "\n".join(_lines(profile)) + "\n"


def _lines(profile: Profile) -> Iterator[str]:
    header = profile.header
    yield f"# {header.name}\n"
    yield "<!-- Generated from the profile by: python -m gateway.profiles.reference docs/models -->\n"
    products = ", ".join(f"`{product}`" for product in header.products)
    yield f"{header.description}. Model `{header.model}`, product code {products}, {len(profile.rates)} registers."
    yield "Tested against the simulator and the protocol manual, not on hardware.\n"
    yield from (f"- {note}" for note in header.notes)
    for group in GROUP_RATES:
        if points := [point for point in profile.points.values() if point.group == group]:
            yield f"\n## {group.capitalize()}\n"
            yield "| Key | Name | Code | Register | Values | Written at | Notes |\n|---|---|---|---|---|---|---|"
            yield from (_row(profile, point) for point in points)
    yield "\n## Reads\n\n| First register | Count | Rate |\n|---|---|---|"
    yield from (f"| {block.start} | {block.length} | {block.rate} |" for block in plan_profile(profile))


def _row(profile: Profile, point: Point) -> str:
    register = ", ".join(map(str, sorted(point.registers)))
    if isinstance(point, Bit):
        register += f" bit {', '.join(map(str, point.bit))}"
    notes = [point.note] + [f"Needs `{key}`." for key in point.needs]
    notes += [f"No reading while `{key}` is on." for key in point.unless]
    if isinstance(point, Number) and point.broken_above is not None:
        notes.append(f"No reading above {point.broken_above:g}.")
    access = "" if point.access == "read_only" else f"`{point.access}`"
    cells = f"`{point.key}`", point.name, point.code or "", register, _values(profile, point), access
    return f"| {' | '.join(cells)} | {' '.join(filter(None, notes))} |"


def _values(profile: Profile, point: Point) -> str:
    if isinstance(point, Number):
        span = " to ".join(profile.spell_limit(limit) for limit in (point.min, point.max) if limit)
        return f"{span} {point.unit or ''}".strip() + (f", step {point.scale:g}" if point.scale != 1 else "")
    options = ", ".join(f"`{option}`" for option in point.details().get("options", ()))
    return options or _SHAPES.get(point.kind, "`ON`, `OFF`")


if __name__ == "__main__":
    for model, each in load_catalog().items():
        Path(sys.argv[1], f"{model}.md").write_text(page(each), encoding="utf-8")
