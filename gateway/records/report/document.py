"""A report as blocks that are worded already. The HTML and the PDF only lay them out."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from gateway.records.report.drawing import Drawing

Tone = Literal["", "strong", "quiet", "good", "doubt", "bad"]
COLOURS: dict[Tone, str] = {
    "": "#111111",
    "strong": "#111111",
    "quiet": "#555555",
    "good": "#1b5e20",
    "doubt": "#8a4b00",
    "bad": "#b71c1c",
}
BOLD: tuple[Tone, ...] = ("strong", "good", "doubt", "bad")


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str  # Its line breaks are kept.
    tone: Tone = ""


class Column(NamedTuple):
    title: str
    kind: Literal["text", "figure", "writing"] = "text"  # A column for "writing" leaves room to write by hand.


class Table(NamedTuple):
    columns: Sequence[Column]
    rows: Sequence[Sequence[str | Paragraph]]
    is_dense: bool = False  # A dense table stays a table on a phone, where the rows of the others become cards.


class Figure(NamedTuple):
    title: str
    drawing: Drawing
    for_a_phone: Drawing | None = None  # A wide drawing's labels would be too small to read on a phone.


class Plots(NamedTuple):
    """Plots that are side by side, each under its title."""

    plots: Sequence[Figure]


class Signature(NamedTuple):
    """Lines to sign on, each with its label."""

    labels: Sequence[str]


DocumentBlock = Heading | Paragraph | Table | Plots | Signature


class ReportSection(NamedTuple):
    """A part of the report that begins on a new page."""

    title: str
    blocks: Sequence[DocumentBlock]


class ReportDocument(NamedTuple):
    title: str
    sections: Sequence[ReportSection]


def as_paragraph(cell: str | Paragraph) -> Paragraph:
    return Paragraph(cell) if isinstance(cell, str) else cell
