"""The fonts of the PDF. Only the letters that are used go into the file.

Roboto has the Latin, Greek and Cyrillic scripts. The machine's DejaVu adds Armenian and Georgian. A letter that
neither has, or that is written from right to left, is spelled in Latin ones.
"""

import io
import unicodedata
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pydyf
from anyascii import anyascii
from fontTools import subset
from fontTools.ttLib import TTFont

_SYSTEM_FONTS = Path("/usr/share/fonts")
_EM = 1000  # A PDF gives the measures of a font in so many parts of its size.


class _Glyph(NamedTuple):
    font: str
    code: str  # This is the glyph's number in hexadecimal.
    width: int


class Font:
    """One font file, which remembers the letters that were used from it."""

    def __init__(self, path: Path) -> None:
        self.name = path.stem
        self.used: dict[int, str] = {}  # These are the letters, by the numbers of their glyphs.
        self._font = TTFont(path, lazy=True)
        self._glyph_names = self._font.getBestCmap()
        self._scale = _EM / self._font["head"].unitsPerEm

    def __contains__(self, letter: str) -> bool:
        return ord(letter) in self._glyph_names

    def glyph(self, letter: str) -> int:
        number = int(self._font.getGlyphID(self._glyph_names[ord(letter)]))
        self.used.setdefault(number, letter)
        return number

    def width(self, letter: str) -> int:
        advance, _ = self._font["hmtx"][self._glyph_names[ord(letter)]]
        return round(float(advance * self._scale))

    def embed(self, pdf: pydyf.PDF) -> bytes:
        """Adds the font to the PDF, and returns its reference. The font cannot be used afterwards."""
        name = f"/SUBSET+{self.name}"
        head = self._font["head"]
        lines = self._font["hhea"]
        widths = [part for glyph, letter in self.used.items() for part in (glyph, pydyf.Array([self.width(letter)]))]
        bounds = [round(each * self._scale) for each in (head.xMin, head.yMin, head.xMax, head.yMax)]
        ascent = round(lines.ascent * self._scale)
        descent = round(lines.descent * self._scale)
        program = self._only_what_is_used()
        descriptor = {
            "Type": "/FontDescriptor",
            "FontName": name,
            "Flags": 4,
            "FontBBox": pydyf.Array(bounds),
            "ItalicAngle": 0,
            "Ascent": ascent,
            "Descent": descent,
            "CapHeight": ascent,
            "StemV": 80,
            "FontFile2": add(pdf, pydyf.Stream([program], {"Length1": len(program)}, compress=True)),
        }
        glyphs = {
            "Type": "/Font",
            "Subtype": "/CIDFontType2",
            "BaseFont": name,
            "CIDSystemInfo": "<< /Registry (Adobe) /Ordering (Identity) /Supplement 0 >>",
            "CIDToGIDMap": "/Identity",
            "W": pydyf.Array(widths),
            "FontDescriptor": add(pdf, pydyf.Dictionary(descriptor)),
        }
        font = {
            "Type": "/Font",
            "Subtype": "/Type0",
            "BaseFont": name,
            "Encoding": "/Identity-H",
            "DescendantFonts": pydyf.Array([add(pdf, pydyf.Dictionary(glyphs))]),
            "ToUnicode": add(pdf, pydyf.Stream(list(self._letters_of_glyphs()), compress=True)),
        }
        return add(pdf, pydyf.Dictionary(font))

    def _only_what_is_used(self) -> bytes:
        options = subset.Options(retain_gids=True, hinting=False, notdef_outline=True)
        options.drop_tables += ["GSUB", "GPOS", "GDEF", "kern", "MATH", "FFTM"]
        subsetter = subset.Subsetter(options)
        program = io.BytesIO()
        subsetter.populate(gids=self.used)
        subsetter.subset(self._font)
        self._font.save(program)
        return program.getvalue()

    def _letters_of_glyphs(self) -> Iterator[str]:
        """Yields the map from glyphs to letters, without which the text could not be searched or copied."""
        yield "/CIDInit /ProcSet findresource begin 12 dict begin begincmap"
        yield "/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def"
        yield "/CMapName /Adobe-Identity-UCS def /CMapType 2 def"
        yield "1 begincodespacerange <0000> <ffff> endcodespacerange"
        for glyph, letter in self.used.items():
            yield f"1 beginbfchar <{glyph:04x}> <{letter.encode('utf-16-be').hex()}> endbfchar"
        yield "endcmap CMapName currentdict /CMap defineresource pop end end"


class Typeface:
    """The regular or the bold letters, taken from the first font that has each."""

    def __init__(self, *, is_bold: bool) -> None:
        self._is_bold = is_bold
        weight = "Bold" if is_bold else "Regular"
        roboto = files("font_roboto") / "files" / f"Roboto-{weight}.ttf"
        self.fonts = [Font(Path(str(roboto)))]
        self._glyphs = cache(self._find_glyphs)

    def width(self, text: str, size: float) -> float:
        return sum(glyph.width for glyph in self._spelled(text)) * size / _EM

    def show(self, text: str, size: float) -> str:
        """Returns the PDF's operators that show the text."""
        runs = groupby(self._spelled(text), lambda glyph: glyph.font)
        return " ".join(f"/{font} {size:.2f} Tf <{''.join(glyph.code for glyph in run)}> Tj" for font, run in runs)

    def _spelled(self, text: str) -> list[_Glyph]:
        return [glyph for letter in unicodedata.normalize("NFC", text) for glyph in self._glyphs(letter)]

    def _find_glyphs(self, letter: str) -> list[_Glyph]:
        """Returns the letter's glyph, or else the glyphs of its Latin spelling."""
        if letter.isspace():
            letter = " "
        elif not letter.isprintable():
            return []
        font = self.fonts[0] if letter in self.fonts[0] else self._fallback
        if font and letter in font and unicodedata.bidirectional(letter) not in ("R", "AL"):
            return [_Glyph(font.name, f"{font.glyph(letter):04x}", font.width(letter))]
        return [glyph for latin in anyascii(letter) or "?" for glyph in self._glyphs(latin)]

    @cached_property
    def _fallback(self) -> Font | None:
        path = next(_SYSTEM_FONTS.rglob("DejaVuSans-Bold.ttf" if self._is_bold else "DejaVuSans.ttf"), None)
        if not path:
            return None
        font = Font(path)
        self.fonts.append(font)
        return font


def add(pdf: pydyf.PDF, thing: pydyf.Object) -> bytes:
    """Adds an object to the PDF, and returns its reference."""
    pdf.add_object(thing)
    return bytes(thing.reference)
