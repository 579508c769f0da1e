"""Lays a report out as a PDF.

The libraries that do this need Pillow, which cannot be installed on 32-bit ARM without a compiler.
"""

from collections.abc import Iterator, Sequence

from gateway.records.report.document import (
    DocumentBlock,
    Heading,
    Paragraph,
    Plots,
    ReportDocument,
    Signature,
    Table,
    Tone,
    as_paragraph,
)
from gateway.records.report.drawing import Lines, box
from gateway.records.report.pdf_pages import BOTTOM, MARGIN, PAGE_HEIGHT, WIDTH, PdfPages
from gateway.translation.translator import Translator

_TITLE_SIZE = 16
_HEADING_SIZE = 11
_TEXT_SIZE = 8.5
_TABLE_SIZE = 8
_SMALL_SIZE = 7
_LEADING = 1.25
_PADDING = 3
_WRITING_WIDTH = 115
_WRITING_LINES = 3
_MOST_LINES_KEPT_TOGETHER = 20
_LONGEST_WORD = 90  # A longer word is broken, rather than take the other columns' room.
_PLOT_SCALE = WIDTH / 900
_RULE = "#bbbbbb"
_SHADE = "#f0f0f0"


def as_pdf(document: ReportDocument, translator: Translator) -> Iterator[bytes]:
    pages = PdfPages()
    for section in document.sections:
        pages.turn()
        _paragraph(pages, Paragraph(section.title, "strong"), _TITLE_SIZE)
        pages.lines(Lines("", [[(MARGIN, pages.y), (MARGIN + WIDTH, pages.y)]], "#111111", 1.2))
        pages.y += 4
        for block in section.blocks:
            _lay_out(pages, block)

    def add_footer(number: int) -> None:
        place = translator._("Page {number} of {count}", number=number, count=pages.count)
        title = _wrap(pages, document.title, WIDTH - 80, _SMALL_SIZE, "")[0]
        pages.text(MARGIN, PAGE_HEIGHT - 26, title, _SMALL_SIZE, "quiet")
        pages.text(MARGIN + WIDTH - pages.width(place, _SMALL_SIZE), PAGE_HEIGHT - 26, place, _SMALL_SIZE, "quiet")

    yield pages.as_file(document.title, translator.language, add_footer)


def _lay_out(pages: PdfPages, block: DocumentBlock) -> None:
    if isinstance(block, Heading):
        pages.y += 6
        pages.make_room(85)  # A heading stays with the start of what follows.
        _paragraph(pages, Paragraph(block.text, "strong"), _HEADING_SIZE)
    elif isinstance(block, Paragraph):
        _paragraph(pages, block, _SMALL_SIZE if block.tone == "quiet" else _TEXT_SIZE)
    elif isinstance(block, Signature):
        _signature(pages, block)
    elif isinstance(block, Plots):
        _plots(pages, block)
    else:
        _table(pages, block)


def _paragraph(pages: PdfPages, paragraph: Paragraph, size: float) -> None:
    for line in _wrap(pages, paragraph.text, WIDTH, size, paragraph.tone):
        pages.make_room(size * _LEADING)
        pages.text(MARGIN, pages.y + size, line, size, paragraph.tone)
        pages.y += size * _LEADING
    pages.y += 3


def _signature(pages: PdfPages, signature: Signature) -> None:
    pages.y += 24
    step = (WIDTH + 10) / len(signature.labels)
    for number, label in enumerate(signature.labels):
        left = MARGIN + number * step
        pages.lines(Lines("", [[(left, pages.y), (left + step - 10, pages.y)]], "#777777", 0.5))
        pages.text(left, pages.y + 9, label, _SMALL_SIZE, "quiet")
    pages.y += 12


def _plots(pages: PdfPages, plots: Plots) -> None:
    height = 12 + _PLOT_SCALE * max(figure.drawing.height for figure in plots.plots)
    pages.make_room(height)
    left: float = MARGIN
    for title, drawing, _ in plots.plots:
        width = drawing.width * _PLOT_SCALE
        pages.text(
            left, pages.y + _TEXT_SIZE, _wrap(pages, title, width, _TEXT_SIZE, "strong")[0], _TEXT_SIZE, "strong"
        )
        pages.draw(drawing, left, pages.y + 12, _PLOT_SCALE)
        left += width
    pages.y += height + 3


def _table(pages: PdfPages, table: Table) -> None:
    size = _SMALL_SIZE if table.is_dense else _TABLE_SIZE
    gap = 1.0 if table.is_dense else 4.0
    leading = size * _LEADING
    titles = [Paragraph(column.title, "strong") for column in table.columns]
    widths = _column_widths(pages, table, titles, size)

    def wrapped(cells: Sequence[Paragraph]) -> list[list[str]]:
        pairs = zip(cells, widths, strict=True)
        return [_wrap(pages, cell.text, width - 2 * _PADDING, size, cell.tone) for cell, width in pairs]

    def put(cells: Sequence[Paragraph], texts: list[list[str]], count: int) -> None:
        """Draws one row, with the first `count` lines of each cell."""
        left = float(MARGIN)
        bottom = pages.y + count * leading + gap
        rules = [[(MARGIN, bottom), (left + WIDTH, bottom)]]
        if cells is titles:
            pages.lines(Lines("", [box(MARGIN, pages.y, MARGIN + WIDTH, bottom)], _SHADE, 0))
        for column, cell, lines, width in zip(table.columns, cells, texts, widths, strict=True):
            for number, line in enumerate(lines[:count]):
                indent = width - _PADDING - pages.width(line, size, cell.tone) if column.kind == "figure" else _PADDING
                pages.text(left + indent, pages.y + gap / 2 + number * leading + size * 0.95, line, size, cell.tone)
            if column.kind == "writing":
                rules.append([(left, pages.y), (left, bottom)])
            left += width
        pages.lines(Lines("", rules, _RULE, 0.3))
        pages.y = bottom

    head = wrapped(titles)
    fewest = _WRITING_LINES if any(column.kind == "writing" for column in table.columns) else 1
    put(titles, head, max(map(len, head)))
    for row in table.rows:
        cells = list(map(as_paragraph, row))
        texts = wrapped(cells)
        while any(texts):  # Only a very tall row takes more than one turn.
            count = max(fewest, *map(len, texts))
            # A very tall row begins where it is, since it may not fit the next page either.
            if pages.make_room((count if count <= _MOST_LINES_KEPT_TOGETHER else fewest) * leading + gap):
                put(titles, head, max(map(len, head)))
            lines_that_fit = int((BOTTOM - pages.y - gap) / leading + 1e-6)
            count = min(count, max(1, lines_that_fit))
            put(cells, texts, count)
            texts = [lines[count:] for lines in texts]
    pages.y += 5


def _column_widths(pages: PdfPages, table: Table, titles: Sequence[Paragraph], size: float) -> list[float]:
    """Returns the widths. Each column gets room for its longest word; the rest goes first to those that need least."""
    least = []
    most = []
    for number, (column, title) in enumerate(zip(table.columns, titles, strict=True)):
        cells = {as_paragraph(row[number]) for row in table.rows}
        lines = [(line, cell.tone) for cell in cells for line in cell.text.splitlines()]
        words = [(word, tone) for line, tone in (*lines, title) for word in line.split()]
        unbroken = words + lines if column.kind == "figure" or table.is_dense else words
        if column.kind == "writing":
            narrowest: float = _WRITING_WIDTH
            widest = narrowest  # A note wraps, so that it takes no room from the times and the causes.
        else:
            narrowest = min(_LONGEST_WORD, max((pages.width(text, size, tone) for text, tone in unbroken), default=0))
            widest = max([narrowest, *(pages.width(line, size, tone) for line, tone in lines)])
        least.append(narrowest + 2 * _PADDING)
        most.append(widest + 2 * _PADDING)
    widths = least[:]
    spare = WIDTH - sum(least)
    if spare > 0:
        by_need = sorted(range(len(least)), key=lambda number: most[number] - least[number])
        for done, number in enumerate(by_need):
            more = min(most[number] - least[number], spare / (len(least) - done))
            widths[number] += more
            spare -= more
    if spare > 0:
        return [width + spare / len(widths) for width in widths]
    return [width * WIDTH / sum(widths) for width in widths]


def _wrap(pages: PdfPages, text: str, width: float, size: float, tone: Tone) -> list[str]:
    """Breaks a text into lines of that width: between words, or within a word that is too long by itself."""

    def fits(line: str) -> bool:
        return pages.width(line, size, tone) <= width + 0.01

    lines: list[str] = []
    for whole in text.splitlines() or [""]:
        lines.append("")
        words = [whole] if fits(whole) else whole.split()
        for word in words:
            longer = f"{lines[-1]} {word}".lstrip()
            if fits(longer):
                lines[-1] = longer
                continue
            if lines[-1]:
                lines.append("")
            for letter in word:
                if lines[-1] and not fits(lines[-1] + letter):
                    lines.append("")
                lines[-1] += letter
    return lines
