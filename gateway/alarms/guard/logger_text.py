"""Reads the rows of a logger's file one by one, so that a file of any shape takes little memory."""

import codecs
import csv
import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO

from gateway.errors import BadInput

MAX_MEGABYTES = 100
MAX_ROW_CHARACTERS = 1_000_000
_CHUNK_BYTES = 65536
# These begin an xlsx workbook, an xls workbook, a PDF and a gzip archive.
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")


class CsvRow(NamedTuple):
    """The cells of one row. A quoted cell may hold line breaks, so a row may take several lines."""

    first_line: int
    last_line: int
    cells: list[str]


class LoggerText:
    """The text of a logger's file, which can be read again and again, though by one reader at a time."""

    def __init__(self, text: TextIO) -> None:
        self._text = text
        self._line = 0
        self._row_begins = 1
        self._row_characters = 0

    def rows(self, delimiter: str, *, after_line: int = 0, characters: float = float("inf")) -> Iterator[CsvRow]:
        """Yields the rows below a line. It stops once they have taken that many characters."""
        self._text.seek(0)
        for _ in range(after_line):
            self._text.readline(MAX_ROW_CHARACTERS)
        self._line = after_line
        self._row_begins = after_line + 1
        self._row_characters = 0
        try:
            for cells in csv.reader(self._lines(), delimiter=delimiter, skipinitialspace=True):
                yield CsvRow(self._row_begins, self._line, cells)
                characters -= self._row_characters
                if characters <= 0:
                    return
                self._row_begins = self._line + 1
                self._row_characters = 0
        except csv.Error:  # A lenient reader refuses nothing but a cell that is too long.
            raise self._too_long() from None

    def _lines(self) -> Iterator[str]:
        while line := self._text.readline(MAX_ROW_CHARACTERS + 1):
            self._line += 1
            self._row_characters += len(line)
            if self._row_characters > MAX_ROW_CHARACTERS:
                raise self._too_long()
            yield line

    def _too_long(self) -> BadInput:
        if self._line > self._row_begins:
            return open_quote(self._row_begins)
        return BadInput(
            f"line {self._line} is too long for a row of readings; save it as CSV, with a line for each time and "
            "only the columns that you need"
        )


def open_quote(line: int) -> BadInput:
    """Returns the error for a quote that runs on over the following rows."""
    return BadInput(f'line {line} opens a quote (") that does not end; close it, or remove it')


@contextmanager
def open_text(path: Path) -> Iterator[LoggerText]:
    """Opens a file in whichever encoding it seems to have."""
    with ExitStack() as stack:
        file: BinaryIO = stack.enter_context(path.open("rb"))
        if not file.seekable():  # A pipe can be read only once.
            copy = stack.enter_context(tempfile.TemporaryFile())
            copy.writelines(_chunks(file))
            file = copy
        encoding = _encoding_of(file)
        text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
        yield LoggerText(stack.enter_context(text))


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK_BYTES):
        size += len(chunk)
        if size > MAX_MEGABYTES * 1_000_000:
            fix = "save a shorter period, or fewer columns"
            raise BadInput(f"it is larger than the limit of {MAX_MEGABYTES} MB; {fix}")
        yield chunk


def _encoding_of(file: BinaryIO) -> str:
    """Returns a file's encoding. It refuses a file that is too large, or that is no text."""
    file.seek(0)
    head = file.read(200)
    if head.startswith(_BINARY_SIGNATURES):
        raise BadInput("it is a workbook, a PDF or an archive; save its readings as CSV")
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_utf_8 = True
    for chunk in _chunks(file):
        is_utf_8 = is_utf_8 and _decodes(decoder, chunk)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) / 3:  # UTF-16 without a byte order mark has a zero in every other byte.
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig" if is_utf_8 and _decodes(decoder, b"") else "cp1252"


def _decodes(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bool:
    """Returns whether a chunk fits the decoder's encoding. An empty chunk ends the file."""
    try:
        decoder.decode(chunk, final=not chunk)
    except UnicodeDecodeError:
        return False
    return True
