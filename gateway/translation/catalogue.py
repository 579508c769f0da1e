"""The translations: one gettext file for each language, in which the English is the key."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).with_name("catalogues")


class MessageCatalogue(NamedTuple):
    """One language's translations, and its rule for choosing a plural form by a count."""

    # Each context and English maps to the translation, or to its plural forms.
    forms: Mapping[tuple[str, str], tuple[str, ...]]
    plural_form: Callable[[int], int]


def languages() -> list[str]:
    return ["en", *sorted(path.stem for path in FOLDER.glob("*.po"))]


@cache
def load_catalogue(language: str) -> MessageCatalogue:
    """Returns a language's catalogue. English and unknown languages get an empty one."""
    if language not in languages()[1:]:
        return MessageCatalogue({}, lambda count: int(count != 1))
    import gettext

    import polib

    file = polib.pofile(str(FOLDER / f"{language}.po"))
    forms = {}
    for entry in file.translated_entries():
        plurals = tuple(form for _, form in sorted(entry.msgstr_plural.items()))
        forms[entry.msgctxt or "", entry.msgid] = plurals or (entry.msgstr,)
    rule = re.search(r"plural=([^;]+)", file.metadata.get("Plural-Forms", ""))
    return MessageCatalogue(forms, gettext.c2py(rule[1] if rule else "n != 1"))
