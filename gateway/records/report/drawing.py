"""A picture as a list of shapes, which both the SVG and the PDF are made from. Its y axis points down."""

from collections.abc import Sequence
from html import escape
from typing import Literal, NamedTuple

Points = Sequence[tuple[float, float]]


class Lines(NamedTuple):
    """Lines or areas that are drawn in one style."""

    role: str  # The role is the element's class in the SVG.
    pieces: Sequence[Points]
    colour: str
    width: float = 1  # With a width of 0, each piece is filled instead.
    is_dashed: bool = False


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"


class Drawing(NamedTuple):
    width: int
    height: int
    shapes: Sequence[Lines | Label]


LABEL_SIZE = 12
LABEL_COLOUR = "#333333"
DASHES = "6 4"


def box(left: float, top: float, right: float, bottom: float) -> Points:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def as_svg(drawing: Drawing, title: str) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {drawing.width} {drawing.height}" role="img"'
        f' aria-label="{escape(title)}" font-family="sans-serif" font-size="{LABEL_SIZE}" fill="{LABEL_COLOUR}">'
        f"{''.join(map(_element, drawing.shapes))}</svg>"
    )


def _element(shape: Lines | Label) -> str:
    if isinstance(shape, Label):
        return f'<text x="{shape.x:.1f}" y="{shape.y:.1f}" text-anchor="{shape.anchor}">{escape(shape.text)}</text>'
    pieces = (" ".join(f"{x:.1f},{y:.1f}" for x, y in piece) for piece in shape.pieces)
    path = "".join(f"M{piece}" for piece in pieces)
    if not shape.width:
        paint = f'fill="{shape.colour}"'
    else:
        ends = f'stroke-dasharray="{DASHES}"' if shape.is_dashed else 'stroke-linejoin="round" stroke-linecap="round"'
        paint = f'fill="none" stroke="{shape.colour}" stroke-width="{shape.width}" {ends}'
    return f'<path class="{shape.role}" d="{path}" {paint}/>' if path else ""
