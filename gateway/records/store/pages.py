"""Reads a damaged SQLite file page by page, as https://sqlite.org/fileformat2.html describes it.

SQLite itself stops at the first bad page, and reaches nothing below a bad interior page. Its `.recover` is part of its
shell only, which a Pi does not have. Nothing here changes the file.
"""

import contextlib
import os
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

_MAGIC = b"SQLite format 3\0"
_FILE_HEADER = 100
_USUAL_PAGE_SIZE = 4096
_PAGE_SIZES = [2**power for power in range(9, 17)]
_INTERIOR_INDEX = 2
_INTERIOR_TABLE = 5
_LEAF_INDEX = 10
_LEAF_TABLE = 13
_LOG_HEADER = 32
_FRAME_HEADER = 24
_BYTE_ORDER_OF_LOG = {b"\x37\x7f\x06\x82": "<", b"\x37\x7f\x06\x83": ">"}

_signed = partial(int.from_bytes, signed=True)
# Each serial type of a fixed size has a format for `struct`, a storage class, and perhaps a conversion of its bytes.
_FIXED_TYPES: dict[int, tuple[str, str, Callable[[bytes], object] | None]] = {
    0: ("0s", "0", lambda _: None),
    1: ("b", "n", None),
    2: ("h", "n", None),
    3: ("3s", "n", _signed),
    4: ("i", "n", None),
    5: ("6s", "n", _signed),
    6: ("q", "n", None),
    7: ("d", "n", None),
    8: ("0s", "n", lambda _: 0),
    9: ("0s", "n", lambda _: 1),
}
_BAD_BYTES = (OSError, ValueError, LookupError, struct.error)


class BTreeEntry(NamedTuple):
    """A row of a table, or an entry of an index."""

    rowid: int | None
    classes: str  # Each value has a letter: 0 for null, n for a number, t for text, b for a blob.
    values: list[Any]  # The types are those that `classes` names.


class PageFile:
    """A database file with its write-ahead log, read without SQLite."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDONLY)
        # Each page's newest committed version is copied into memory, because a writer may reuse the log.
        self._in_log: dict[int, bytes] = {}
        self._size = _USUAL_PAGE_SIZE
        self._seen: set[int] = set()
        with contextlib.suppress(*_BAD_BYTES):
            header = os.pread(self._file, _FILE_HEADER, 0)
            if header.startswith(_MAGIC) and (size := int.from_bytes(header[16:18])) in _PAGE_SIZES:
                self._size = size
        with contextlib.suppress(*_BAD_BYTES), Path(f"{path}-wal").open("rb") as log:
            self._read_log(log)
        self.page_count = max([os.fstat(self._file).st_size // self._size, *self._in_log])

    def close(self) -> None:
        os.close(self._file)

    def user_version(self) -> int | None:
        with contextlib.suppress(*_BAD_BYTES):
            if (first := self._page(1)).startswith(_MAGIC):
                return int.from_bytes(first[60:64])
        return None

    def tree(self, root: int) -> Iterator[BTreeEntry | None]:
        """Yields the entries of one table or index in the order of their keys, with None wherever some are lost."""
        waiting: list[int | BTreeEntry | None] = [root]
        while waiting:
            item = waiting.pop()
            if isinstance(item, int):
                waiting += reversed(self._contents(item))
            else:
                yield item

    def stray_pages(self) -> Iterator[list[BTreeEntry]]:
        """Yields the entries of each page that is in use, but that no call of `tree` has reached."""
        free = self._free_pages()
        for number in range(2, self.page_count + 1):
            if number not in self._seen and number not in free:
                yield [item for item in self._contents(number) if isinstance(item, BTreeEntry)]

    def _page(self, number: int) -> bytes:
        if number in self._in_log:
            return self._in_log[number]
        page = os.pread(self._file, self._size, (number - 1) * self._size)
        if len(page) < self._size:
            raise ValueError("the page is beyond the end of the file")
        return page

    def _read_log(self, log: IO[bytes]) -> None:
        """Reads the write-ahead log up to its last commit whose checksums are right."""
        header = log.read(_LOG_HEADER)
        order = _BYTE_ORDER_OF_LOG[header[:4]]
        sums = _log_checksum(header[:24], order, (0, 0))
        if sums != struct.unpack(">II", header[24:]):
            return
        self._size = int.from_bytes(header[8:12])
        uncommitted = {}
        while frame := log.read(_FRAME_HEADER + self._size):
            sums = _log_checksum(frame[:8] + frame[_FRAME_HEADER:], order, sums)
            if frame[8:16] != header[16:24] or sums != struct.unpack(">II", frame[16:24]):
                return
            number, is_commit = struct.unpack_from(">II", frame)
            uncommitted[number] = frame[_FRAME_HEADER:]
            if is_commit:
                self._in_log |= uncommitted
                uncommitted = {}

    def _free_pages(self) -> set[int]:
        """Returns the numbers of the pages on the free list, which may still hold rows that were deleted."""
        free: set[int] = set()
        with contextlib.suppress(*_BAD_BYTES):
            trunk = int.from_bytes(self._page(1)[32:36])
            while trunk and trunk not in free:
                page = self._page(trunk)
                following, count = struct.unpack_from(">II", page)
                free.update((trunk, *struct.unpack_from(f">{count}I", page, 8)))
                trunk = following
        return free

    def _contents(self, number: int) -> list[int | BTreeEntry | None]:
        """Returns the page's entries and the numbers of its children, in the order of their keys."""
        if number in self._seen:
            return [None]
        self._seen.add(number)
        try:
            page = self._page(number)
            start = _FILE_HEADER if number == 1 else 0
            kind, _, count = struct.unpack_from(">BHH", page, start)
            is_interior = kind in (_INTERIOR_INDEX, _INTERIOR_TABLE)
            header_size = 12 if is_interior else 8
            offsets = struct.unpack_from(f">{count}H", page, start + header_size)
        except _BAD_BYTES:
            return [None]
        if not is_interior and kind not in (_LEAF_INDEX, _LEAF_TABLE):
            return [None]
        contents: list[int | BTreeEntry | None] = []
        for offset in offsets:
            if is_interior:
                contents.append(int.from_bytes(page[offset : offset + 4]))
            if kind != _INTERIOR_TABLE:
                # An interior cell begins with the four bytes of its child's number.
                entry_offset = offset + 4 if is_interior else offset
                contents.append(self._entry(page, entry_offset, has_rowid=kind == _LEAF_TABLE))
        if is_interior:
            contents.append(int.from_bytes(page[start + 8 : start + 12]))
        return contents

    def _entry(self, page: bytes, offset: int, has_rowid: bool) -> BTreeEntry | None:
        try:
            length, offset = _varint(page, offset)
            rowid = None
            if has_rowid:
                rowid, offset = _varint(page, offset)
            most_on_page = self._size - 35 if has_rowid else (self._size - 12) * 64 // 255 - 23
            if length <= most_on_page:
                record = page[offset : offset + length]
            else:
                record = self._with_overflow(page, offset, length, most_on_page)
            header_length, _ = _varint(record, 0)
            classes, layout, conversions = _record_layout(record[:header_length])
            values = list(layout.unpack(record[header_length:]))
            for index, convert in conversions:
                values[index] = convert(values[index])
        except _BAD_BYTES:
            return None
        return BTreeEntry(rowid, classes, values)

    def _with_overflow(self, page: bytes, offset: int, length: int, most_on_page: int) -> bytes:
        """Returns a record that continues on a chain of overflow pages."""
        if length > self.page_count * self._size:
            raise ValueError("the record is longer than the file")
        least_on_page = (self._size - 12) * 32 // 255 - 23
        on_page = least_on_page + (length - least_on_page) % (self._size - 4)
        end = offset + (on_page if on_page <= most_on_page else least_on_page)
        record = bytearray(page[offset:end])
        following = page[end : end + 4]
        while len(record) < length:
            page = self._page(int.from_bytes(following))
            following = page[:4]
            record += page[4:]
        return bytes(record[:length])


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Returns the variable-length integer at the offset, and the offset after it."""
    value = 0
    for position in range(offset, offset + 8):
        value = value << 7 | data[position] & 0x7F
        if data[position] < 0x80:
            return value, position + 1
    value = value << 8 | data[offset + 8]  # All eight bits of a ninth byte count.
    return _signed(value.to_bytes(8)), offset + 9


@lru_cache(maxsize=4096)
def _record_layout(header: bytes) -> tuple[str, struct.Struct, list[tuple[int, Callable[[bytes], object]]]]:
    """Returns a record's storage classes, its layout, and the conversions that its values need, each with its index.

    The result is cached, because millions of rows share a few headers.
    """
    fields = []
    _, offset = _varint(header, 0)
    while offset < len(header):
        serial_type, offset = _varint(header, offset)
        if serial_type < 12:
            fields.append(_FIXED_TYPES[serial_type])
        elif serial_type % 2:
            fields.append((f"{(serial_type - 13) // 2}s", "t", _text))
        else:
            fields.append((f"{(serial_type - 12) // 2}s", "b", None))
    formats, classes, conversions = zip(*fields, strict=True)
    needed = [(index, convert) for index, convert in enumerate(conversions) if convert]
    return "".join(classes), struct.Struct(">" + "".join(formats)), needed


def _text(data: bytes) -> str:
    if b"\0\0" in data:
        raise ValueError("a part of the text was zeroed")
    return data.decode()


def _log_checksum(data: bytes, order: str, sums: tuple[int, int]) -> tuple[int, int]:
    first, second = sums
    for even, odd in struct.iter_unpack(f"{order}II", data):
        first = (first + even + second) & 0xFFFFFFFF
        second = (second + odd + first) & 0xFFFFFFFF
    return first, second
