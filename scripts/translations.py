"""Brings the catalogues in gateway/translation/catalogues up to date with the code: translations.py [LANGUAGE]...

With no language it updates them all. A language that has no catalogue yet, such as `de` or `pt_BR`, gets one.
What is left to translate is at the end of its file. A text whose English has changed a little keeps its old
translation there, marked `fuzzy`, which is not shown until the mark is removed.
"""

import ast
import difflib
import gettext
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from string import Formatter
from typing import NamedTuple

import jinja2
import polib

import gateway
from gateway.profiles.catalog import load_catalog
from gateway.profiles.states import Choice, OnOrOff, Summary
from gateway.translation.catalogue import FOLDER
from gateway.translation.phrases import all_phrases
from gateway.translation.translator import spell_choice

_PACKAGE = Path(gateway.__file__).parent
_LITERALS = {"_": 1, "p_": 2, "n_": 2}  # So many of each function's first arguments are texts.
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


class Key(NamedTuple):
    """The identity of an entry in a catalogue."""

    context: str
    english: str


class Original(NamedTuple):
    """An English text that needs a translation, with what a translator is shown beside it."""

    key: Key
    place: str  # This is the first file that has the text.
    plural: str = ""
    hint: str = ""


class CannotExtract(Exception):
    """A mistake in the code or in a catalogue that stops the update."""


def originals() -> dict[Key, Original]:
    """Returns every text that needs a translation, in the order of the source."""
    found: dict[Key, Original] = {}
    for each in (*_from_phrases(), *_from_calls(), *_from_profiles()):
        first = found.setdefault(each.key, each)
        if first.plural != each.plural:
            raise CannotExtract(f"{each.place}: {each.key.english!r} has another plural in {first.place}; reword one")
    return {key: each for key, each in found.items() if not _is_only_a_placeholder(key.english)}


def _is_only_a_placeholder(english: str) -> bool:
    return re.fullmatch(r"\{[^{}]*\}", english) is not None


def _from_phrases() -> Iterator[Original]:
    for phrase in sorted(all_phrases().values(), key=lambda phrase: phrase.id):
        yield Original(Key("", phrase.english), "translation/phrases", phrase.plural, phrase.id)
        if phrase.fix:
            yield Original(Key("", phrase.fix), "translation/phrases", hint=f"what to do about {phrase.id}")


def _from_calls() -> Iterator[Original]:
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.html")]):
        place = path.relative_to(_PACKAGE).as_posix()
        source = path.read_text("utf-8")
        calls = _python_calls(source) if path.suffix == ".py" else _jinja_calls(source)
        for line, name, arguments in sorted(calls):
            texts = arguments[: _LITERALS[name]]
            if "" in texts and place == "translation/translator.py":  # The translator passes on its callers' texts.
                continue
            if "" in texts:
                raise CannotExtract(f"{place}:{line}: the text of {name}() must be written out in the call")
            if name == "p_":
                yield Original(Key(*texts), place)
            else:
                yield Original(Key("", texts[0]), place, *texts[1:])


# Each call has its line, its name and its arguments. An argument that is no literal text is empty.
Calls = Iterator[tuple[int, str, list[str]]]


def _python_calls(source: str) -> Calls:
    if "_(" not in source:
        return
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Call):
            continue
        name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        if name in _LITERALS:
            yield node.lineno, name, [str(each.value) if isinstance(each, ast.Constant) else "" for each in node.args]


def _jinja_calls(source: str) -> Calls:
    for node in jinja2.Environment().parse(source).find_all(jinja2.nodes.Call):
        if (name := getattr(node.node, "attr", getattr(node.node, "name", ""))) in _LITERALS:
            yield node.lineno, name, [each.value if isinstance(each, jinja2.nodes.Const) else "" for each in node.args]


def _from_profiles() -> Iterator[Original]:
    """Yields the profiles' texts. A point's name in the manual is among them: events and older records have it."""
    for model, profile in load_catalog().items():
        words = [(profile.header.description, "the kind of controller")]
        for key, point in profile.points.items():
            words += [(point.title, key), (point.name, key), (point.fix, f"what to do about {key}")]
            if isinstance(point, OnOrOff):
                words += [(state, f"a state of {key}") for state in point.states or ()]
            if isinstance(point, Choice | Summary):
                words += [(spell_choice(label), f"a value of {key}") for label in point.details()["options"]]
        for key, rule in (*profile.warnings.items(), *profile.checks.items()):
            words += [(rule.name, key), (rule.fix, f"what to do about {key}")]
        for english, hint in words:
            if _is_a_word(english):
                yield Original(Key("", english), f"profiles/models/{model}.yaml", hint=hint)


def _is_a_word(english: str) -> bool:
    """Returns whether a text needs translating. A refrigerant such as R404A has the same name everywhere."""
    return bool(english) and not re.fullmatch(r"R\d+\w*", english)


def faults(catalogue: polib.POFile, wanted: dict[Key, Original]) -> Iterator[str]:
    """Yields everything that keeps a catalogue from being released."""
    entries = {_key(entry): entry for entry in catalogue}
    count = _plural_count(catalogue)
    for key, times in Counter(map(_key, catalogue)).items():
        if times > 1:
            yield f"is there twice: {key.english!r}"
        if key not in wanted:
            yield f"is no longer used: {key.english!r}"
    for key, original in wanted.items():
        entry = entries.get(key)
        if entry is None or not entry.translated() or entry.msgid_plural != original.plural:
            yield f"is not translated: {key.english!r}"
            continue
        forms = list(entry.msgstr_plural.values()) or [entry.msgstr]
        if original.plural and len(forms) != count:
            yield f"needs {count} plural forms: {key.english!r}"
        if key.english == _MONTHS and len(forms[0].split()) != 12:
            yield f"needs twelve words: {key.english!r}"
        for number, form in enumerate(forms):
            if not _keeps_placeholders(form, original, is_first=number == 0):
                yield f"has other placeholders than {key.english!r}: {form!r}"


def _keeps_placeholders(form: str, original: Original, *, is_first: bool) -> bool:
    """Returns whether a translation has the placeholders of its English.

    A plural form may spell its count out, as in "one room". The first form may follow either English one.
    """
    try:
        found = _placeholders(form)
    except ValueError:
        return False
    if not original.plural:
        return found == _placeholders(original.key.english)
    count = {("count", "", None)}
    models = (original.plural, original.key.english) if is_first else (original.plural,)
    return any(found | count == _placeholders(model) | count for model in models)


def _placeholders(text: str) -> set[tuple[str, str | None, str | None]]:
    return {(name, spec, conversion) for _, name, spec, conversion in Formatter().parse(text) if name is not None}


def _plural_count(catalogue: polib.POFile) -> int:
    rule = re.fullmatch(r"nplurals=(\d+); *plural=([^;]+);?", catalogue.metadata.get("Plural-Forms", ""))
    if not rule:
        raise CannotExtract(f"{catalogue.fpath}: needs a header like 'Plural-Forms: nplurals=2; plural=(n != 1);'")
    gettext.c2py(rule[2])
    return int(rule[1])


def _key(entry: polib.POEntry) -> Key:
    return Key(entry.msgctxt or "", entry.msgid)


def begin(language: str) -> polib.POFile:
    """Returns an empty catalogue with the language's plural rule."""
    from babel import Locale, UnknownLocaleError
    from babel.messages.plurals import get_plural

    try:
        locale = Locale.parse(language)
    except (ValueError, UnknownLocaleError):
        locale = None
    if str(locale) != language or language == "en":
        raise CannotExtract(f"{language!r} is no language to translate into; write its code, like de or pt_BR")
    catalogue = polib.POFile()
    catalogue.metadata = {
        "Language": language,
        "MIME-Version": "1.0",
        "Content-Type": "text/plain; charset=UTF-8",
        "Content-Transfer-Encoding": "8bit",
        "Plural-Forms": get_plural(locale).plural_forms,
    }
    return catalogue


def update(catalogue: polib.POFile, wanted: dict[Key, Original]) -> None:
    """Gives the catalogue just the wanted entries, and keeps the translations that it has for them."""
    old = {_key(entry): entry for entry in catalogue}
    count = _plural_count(catalogue)
    unused = {key.english: entry for key, entry in old.items() if key not in wanted and entry.translated()}
    entries = []
    for key, original in wanted.items():
        entry = polib.POEntry(msgctxt=key.context or None, msgid=key.english, msgid_plural=original.plural)
        entry.occurrences = [(original.place, "")]
        entry.comment = original.hint
        entry.msgstr_plural = dict.fromkeys(range(count), "") if original.plural else {}
        if key in old:
            _carry_over(old[key], entry)
        elif similar := difflib.get_close_matches(key.english, unused, n=1, cutoff=0.8):
            _carry_over(unused[similar[0]], entry)
        entries.append(entry)
    catalogue[:] = sorted(entries, key=lambda entry: not entry.translated())
    catalogue.wrapwidth = 0


def _carry_over(known: polib.POEntry, entry: polib.POEntry) -> None:
    forms = list(known.msgstr_plural.values()) or [known.msgstr]
    if entry.msgid_plural:
        entry.msgstr_plural = {number: forms[min(number, len(forms) - 1)] for number in entry.msgstr_plural}
    else:
        entry.msgstr = forms[0]
    entry.tcomment = known.tcomment
    if known.fuzzy or (_key(known), known.msgid_plural) != (_key(entry), entry.msgid_plural):
        entry.flags = ["fuzzy"]


def main(languages: list[str], folder: Path = FOLDER) -> int:
    try:
        wanted = originals()
        status = 0
        for language in languages or sorted(path.stem for path in folder.glob("*.po")):
            path = folder / f"{language}.po"
            catalogue = polib.pofile(str(path)) if path.exists() else begin(language)
            update(catalogue, wanted)
            catalogue.save(str(path))
            found = list(faults(catalogue, wanted))
            for fault in found:
                print(f"{path.name}: {fault}")
            print(f"{path}: {len(found)} of {len(wanted)} to do")
            if found:
                status = 1
        return status
    except (CannotExtract, OSError) as error:  # A file that polib cannot parse raises OSError.
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
