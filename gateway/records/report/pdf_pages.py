"""A4 pages to put text and drawings on. Lengths are in points, from the top left corner."""

import io
import zlib
from collections.abc import Callable
from functools import lru_cache

import pydyf

from gateway.records.report.document import BOLD, COLOURS, Tone
from gateway.records.report.drawing import DASHES, LABEL_COLOUR, LABEL_SIZE, Drawing, Label, Lines
from gateway.records.report.pdf_fonts import Typeface, add

PAGE_WIDTH = 595
PAGE_HEIGHT = 842
MARGIN = 36
WIDTH = PAGE_WIDTH - 2 * MARGIN
BOTTOM = PAGE_HEIGHT - MARGIN - 8


class PdfPages:
    """The pages of one PDF, which are filled from top to bottom."""

    def __init__(self) -> None:
        self.y: float = MARGIN  # The next block goes here.
        self._faces = {is_bold: Typeface(is_bold=is_bold) for is_bold in (False, True)}
        self._finished: list[bytes] = []
        self._operators: list[str] = []
        self.width = lru_cache(10_000)(self._width)

    @property
    def count(self) -> int:
        return len(self._finished)

    def turn(self) -> None:
        """Begins a new page. The finished one is compressed at once, since a year's report has hundreds."""
        if self._operators:
            self._finished.append(self._take())
        self.y = MARGIN

    def make_room(self, height: float) -> bool:
        """Begins a new page if this one lacks that much room, and returns True if it has done so."""
        is_full = self.y + height > BOTTOM and self.y > MARGIN
        if is_full:
            self.turn()
        return is_full

    def _width(self, text: str, size: float, tone: Tone = "") -> float:
        return self._faces[tone in BOLD].width(text, size)

    def text(self, x: float, baseline: float, text: str, size: float, tone: Tone = "", colour: str = "") -> None:
        if text:
            shown = self._faces[tone in BOLD].show(text, size)
            place = f"{x:.1f} {PAGE_HEIGHT - baseline:.1f} Td"
            self._operators.append(f"BT {_rgb(colour or COLOURS[tone])} rg {place} {shown} ET")

    def lines(self, lines: Lines, left: float = 0, top: float = 0, scale: float = 1) -> None:
        path = [
            f"{x:.1f} {y:.1f} {'l' if number else 'm'}" for piece in lines.pieces for number, (x, y) in enumerate(piece)
        ]
        if path:
            colour = _rgb(lines.colour)
            style = f"[{DASHES}] 0 d" if lines.is_dashed else "1 j 1 J"
            place = f"{scale:.4f} 0 0 {-scale:.4f} {left:.1f} {PAGE_HEIGHT - top:.1f} cm"
            if lines.width:
                pen = f"{colour} RG {lines.width} w {style}"
                paint = "S"
            else:
                pen = f"{colour} rg"
                paint = "f"
            self._operators.append(f"q {place} {pen} {' '.join(path)} {paint} Q")

    def draw(self, drawing: Drawing, left: float, top: float, scale: float) -> None:
        size = LABEL_SIZE * scale
        for shape in drawing.shapes:
            if isinstance(shape, Label):
                shift = self.width(shape.text, size) * {"start": 0, "middle": 0.5, "end": 1}[shape.anchor]
                self.text(left + shape.x * scale - shift, top + shape.y * scale, shape.text, size, colour=LABEL_COLOUR)
            else:
                self.lines(shape, left, top, scale)

    def as_file(self, title: str, language: str, add_footer: Callable[[int], None]) -> bytes:
        """Returns the PDF. `add_footer` is called for each page's number, once all the pages are known."""
        self.turn()
        pdf = pydyf.PDF()
        fonts = pydyf.Dictionary()
        resources = add(pdf, pydyf.Dictionary({"Font": fonts}))
        for number, body in enumerate(self._finished, 1):
            add_footer(number)
            streams = [add(pdf, pydyf.Stream([part], {"Filter": "/FlateDecode"})) for part in (body, self._take())]
            page = {
                "Type": "/Page",
                "Parent": pdf.pages.reference,
                "MediaBox": pydyf.Array([0, 0, PAGE_WIDTH, PAGE_HEIGHT]),
                "Contents": pydyf.Array(streams),
                "Resources": resources,
            }
            pdf.add_page(pydyf.Dictionary(page))
        fonts.update({font.name: font.embed(pdf) for face in self._faces.values() for font in face.fonts if font.used})
        pdf.info["Title"] = pydyf.String(title)
        pdf.catalog["Lang"] = pydyf.String(language)
        file = io.BytesIO()
        pdf.write(file)
        return file.getvalue()

    def _take(self) -> bytes:
        """Returns the operators so far, compressed, and forgets them."""
        operators = self._operators
        self._operators = []
        return zlib.compress("".join(f"{each}\n" for each in operators).encode())


@lru_cache
def _rgb(colour: str) -> str:
    return " ".join(f"{part / 255:.3f}" for part in bytes.fromhex(colour[1:]))
