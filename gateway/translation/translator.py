"""Puts texts, times and numbers into words for somebody who reads one language."""

import contextlib
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from string import Formatter
from typing import Any, NamedTuple

from gateway.translation.catalogue import languages, load_catalogue
from gateway.translation.phrases import find_phrase
from gateway.translation.text import Text

__all__ = ["ENGLISH", "Translator", "Vocabulary", "english", "languages", "spell_choice"]


class Vocabulary(NamedTuple):
    """The words of the profiles. It is plain data, so a process that only shows them needs no profile."""

    english: Mapping[str, str] = {}  # The keys are ids, like "ecp202/setpoint" and "ecp202/too_warm/fix".
    translations: Mapping[str, Mapping[str, str]] = {}  # Profiles bring these, by language and by English.


def spell_choice(label: str) -> str:
    """Returns a choice's label as English words, which `Translator.term` translates."""
    return label.replace("_", " ").replace("standby", "stand-by")


class Translator(Formatter):
    """Puts texts into one language. A placeholder says how its argument is shown.

    `{a}` takes plain text, a whole number, another text, or a list of them. `{a:time}`, `{a:date}` and `{a:duration}`
    take seconds. `{a:number}` takes a number, or one that is already spelled with a point. `{a:term}` takes a
    profile's English word, and `{a:fix}` gives another text's fix.
    """

    def __init__(self, language: str = "en", vocabulary: Vocabulary | None = None, now: float | None = None) -> None:
        """Loads the language's catalogue. With `now`, a time leaves out the day or the year that it shares with now."""
        self.language = language
        self.vocabulary = vocabulary or Vocabulary()
        self.now = now
        self._catalogue = load_catalogue(language)

    def at(self, now: float) -> "Translator":
        """Returns a translator like this one, for which the present is `now`."""
        return Translator(self.language, self.vocabulary, now)

    def say(self, text: Text) -> str:
        """Returns a text in this language, without its fix."""
        if not (phrase := find_phrase(text["id"])):
            # The profile may be gone, or a later release may have stored the text. Its key still says something.
            key = text["id"].rpartition("/")[2]
            return self.term(self.vocabulary.english.get(text["id"]) or key.replace("_", " ").capitalize())
        if phrase.plural:
            return self.n_(phrase.english, phrase.plural, **text["args"])
        return self._(phrase.english, **text["args"])

    def fix(self, text: Text) -> str:
        """Returns what to do about a text, or "" if it has no advice."""
        if phrase := find_phrase(text["id"]):
            return self._(phrase.fix, **text["args"]) if phrase.fix else ""
        return self.term(self.vocabulary.english.get(f"{text['id']}/fix", ""))

    def term(self, english: str) -> str:
        """Translates a word or a sentence of a profile, which has no placeholders."""
        own = self.vocabulary.translations.get(self.language, {})
        return own.get(english) or self._catalogue.forms.get(("", english), (english,))[0]

    def _(self, english: str, /, **args: object) -> str:
        """Translates an English text and fills its placeholders. The names `_`, `p_` and `n_` follow gettext."""
        return self.p_("", english, **args)

    def p_(self, context: str, english: str, /, **args: object) -> str:
        """Translates English that another language says in more than one way; `context` tells the ways apart."""
        forms = self._catalogue.forms.get((context, english))
        return self._fill(forms[0] if forms else None, english, args)

    def n_(self, one: str, many: str, /, count: int, **args: object) -> str:
        """Translates a text whose form depends on `count`."""
        forms = self._catalogue.forms.get(("", one))
        form = forms[min(self._catalogue.plural_form(count), len(forms) - 1)] if forms else None
        return self._fill(form, one if count == 1 else many, args | {"count": count})

    def _fill(self, translation: str | None, english: str, args: Mapping[str, object]) -> str:
        """Fills the translation, or else the English: a wrong placeholder must not hold back an alarm."""
        if translation:
            with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError):
                return self.vformat(translation, (), args)
        return self.vformat(english, (), args)

    def number(self, value: float | str, decimals: int | None = None) -> str:
        if not isinstance(value, str):
            # Adding 0 turns -0.0 into 0.0.
            value = f"{value + 0:.10g}" if decimals is None else f"{round(value, decimals) + 0:.{decimals}f}"
        return value.replace(".", self.p_("decimal mark", "."))

    def duration(self, seconds: float) -> str:
        if round(seconds) < 60:
            return self._("{seconds} s", seconds=round(seconds))
        hours, minutes = divmod(round(seconds / 60), 60)
        days, hours = divmod(hours, 24)
        years, days = divmod(days, 365)
        parts = []
        if years:
            parts.append(self.n_("{count} y", "{count} y", years))
        if days:
            parts.append(self.n_("{count} d", "{count} d", days))
        if hours:
            parts.append(self._("{hours} h", hours=hours))
        if minutes and not (years or days):
            parts.append(self._("{minutes} min", minutes=minutes))
        return " ".join(parts)

    def month(self, number: int) -> str:
        return self._("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()[number - 1]

    def date(self, when: float | date, *, with_year: bool = True) -> str:
        day = when if isinstance(when, date) else date.fromtimestamp(when)
        if with_year:
            return self._("{day} {month} {year}", day=day.day, month=self.month(day.month), year=day.year)
        return self._("{day} {month}", day=day.day, month=self.month(day.month))

    def time(self, timestamp: float, *, in_sentence: bool = False) -> str:
        """Returns a local time as people write it: `1 Mar 2026, 16:38`.

        In a sentence, a language may put the hour first, so that one preposition suits a time with or without a day.
        """
        moment = datetime.fromtimestamp(timestamp)
        today = None if self.now is None else date.fromtimestamp(self.now)
        if moment.date() == today:
            return f"{moment:%H:%M}"
        day = self.date(moment, with_year=not today or today.year != moment.year)
        if in_sentence:
            return self.p_("a time in a sentence", "{date}, {time}", date=day, time=f"{moment:%H:%M}")
        return self._("{date}, {time}", date=day, time=f"{moment:%H:%M}")

    def get_value(self, key: int | str, args: Sequence[object], kwargs: Mapping[str, object]) -> object:
        """Returns an argument, or None: a stored text may lack an argument that its phrase has gained since."""
        return kwargs.get(str(key))

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None:
            return "?"
        if isinstance(value, list | tuple):
            return ", ".join(self.format_field(each, format_spec) for each in value)
        if format_spec == "time":
            return self.time(value, in_sentence=True)
        if format_spec in ("date", "duration", "number", "term", "fix"):
            return str(getattr(self, format_spec)(value))
        if isinstance(value, dict):
            return self.say(Text(id=value["id"], args=value["args"]))
        formatted = format(value, format_spec)
        return self.number(formatted) if isinstance(value, float) else formatted


ENGLISH = Translator()


def english(text: Text, translator: Translator = ENGLISH) -> str:
    """Returns a text followed by its fix, for the log and the command line."""
    fix = translator.fix(text)
    if fix[1:2].islower():  # A name like "SEr" keeps its capital.
        fix = fix[0].lower() + fix[1:]
    return f"{translator.say(text)}; {fix}" if fix else translator.say(text)
