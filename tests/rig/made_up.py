"""A made-up language with no Latin letter and no decimal point, so that whatever bypasses a catalogue stands out."""

import json
import re
from functools import cache
from html.parser import HTMLParser
from string import Formatter, ascii_lowercase

from gateway.profiles.catalog import load_catalog
from scripts import translations

LANGUAGE = "xx"
_CYRILLIC = "абцдефгхийклмнопщрстувшжыз"
_LETTERS = str.maketrans(ascii_lowercase + ascii_lowercase.upper(), _CYRILLIC + _CYRILLIC.upper())
_READ_ATTRIBUTES = ("alt", "aria-label", "data-title", "label", "placeholder", "title")
# Addresses, paths and versions, the product's name, time zones, and the names of the other languages.
_NO_WORDS = (
    r"\w+://\S+|(?<!\w)/[\w./-]+|\d+(\.\d+){2,}(:\d+)?|[A-Z]\w+/[A-Z][\w/+-]+|pego-gateway|UTC|CES?T|English|Italiano"
)


def made_up(english):
    parts = Formatter().parse(english)
    return "".join(
        literal.translate(_LETTERS) + ("" if name is None else f"{{{name}{spec and ':'}{spec}}}")
        for literal, name, spec, _ in parts
    )


def write_catalogue(folder):
    catalogue = translations.begin("de")
    translations.update(catalogue, originals())
    for entry in catalogue:
        if entry.msgid_plural:
            entry.msgstr_plural = {0: made_up(entry.msgid), 1: made_up(entry.msgid_plural)}
        else:
            entry.msgstr = (
                "," if entry.msgctxt == "decimal mark" else re.sub(r"(?<=\d)\.(?=\d)", ",", made_up(entry.msgid))
            )
    catalogue.save(str(folder / f"{LANGUAGE}.po"))


originals = cache(translations.originals)


@cache
def _signs_of_the_models():
    """Display codes, units and the models' names are the same in every language."""
    signs = []
    for profile in load_catalog().values():
        header = profile.header
        signs += [header.model, header.model.capitalize(), header.name, header.vendor, *header.products]
        signs += [point.code or "" for point in profile.points.values()]
        signs += [number.unit or "" for number in profile.numbers.values()]
    return set(re.findall(r"[A-Za-z]+", " ".join(signs)))


def english_in(text, allowed=()):
    """The lines that have a Latin word or a decimal point. `allowed` are the user's own words, and the like."""
    found = set()
    longest_first = sorted(allowed, key=len, reverse=True)
    for line in text.splitlines():
        rest = re.sub("|".join([_NO_WORDS, *map(re.escape, longest_first)]), " ", line)
        if set(re.findall(r"[A-Za-z]+", rest)) - _signs_of_the_models() or re.search(r"\d\.\d", rest):
            found.add(line.strip())
    return found


class Page(HTMLParser):
    """All that a person can read or hear on it, and where its links lead."""

    def __init__(self, html):
        super().__init__()
        self._lines = []
        self.links = []
        self._tag = None
        self.feed(html)
        self.text = "\n".join(self._lines)

    def handle_starttag(self, tag, attrs):
        self._tag = tag
        attributes = dict(attrs)
        self._lines += [attributes[name] for name in _READ_ATTRIBUTES if attributes.get(name)]
        if plot := attributes.get("data-plot"):
            self._lines += [point[-1] for point in json.loads(plot)["points"]]
        if tag == "a":
            self.links.append(attributes["href"])

    def handle_endtag(self, tag):
        self._tag = None

    def handle_data(self, data):
        if self._tag not in ("script", "style", "code"):  # code is what has to be typed as it stands
            self._lines.append(data)
