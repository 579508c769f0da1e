"""A report as one self-contained HTML page, for a screen or a printer."""

from collections.abc import Iterator

from jinja2 import Environment, PackageLoader, StrictUndefined

from gateway.records.report.document import BOLD, COLOURS, ReportDocument, as_paragraph
from gateway.records.report.drawing import as_svg
from gateway.translation.translator import Translator


def as_html(document: ReportDocument, translator: Translator) -> Iterator[bytes]:
    environment = Environment(
        loader=PackageLoader("gateway.records.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "paragraph": as_paragraph, "svg": as_svg}
    template = environment.get_template("report.html")
    pieces = template.stream(document=document, language=translator.language, colours=COLOURS, bold=BOLD)
    pieces.enable_buffering(2000)
    return (piece.encode(errors="replace") for piece in pieces)
