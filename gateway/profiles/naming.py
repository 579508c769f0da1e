"""A profile's names and values as texts, which a `Translator` puts into words with the catalog's vocabulary."""

from collections.abc import Iterable, Mapping

from gateway.profiles.numbers import Number
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Choice, OnOrOff, Summary
from gateway.profiles.values import Value
from gateway.translation.phrases import common
from gateway.translation.text import Text
from gateway.translation.translator import Vocabulary, spell_choice


def title_text(profile: Profile, names: Mapping[str, str], key: str) -> Text:
    """Returns the title of a point, a warning or a check. `names` are the device's own, from its config."""
    if key in names:
        return common.VERBATIM(words=names[key])
    rule = profile.warnings.get(key) or profile.checks.get(key)
    point = profile.points[rule.point if rule else key]
    whole = point.key if point.key in names else point.part_of
    text = Text(id=f"{profile.model}/{key}", args={})
    return common.PART_OF(what=text, name=names[whole]) if whole and whole in names else text


def value_text(point: Point, value: Value) -> Text:
    """Returns a point's value as people read it, with its unit."""
    if value is None:
        return common.NO_READING()
    if isinstance(point, Number):
        spelled = point.text(value)
        return common.QUANTITY(value=spelled, unit=point.unit) if point.unit else common.NUMBER(value=spelled)
    if isinstance(value, bool):
        if isinstance(point, OnOrOff) and point.states:
            return common.TERM(english=point.states[value])
        return common.ON() if value else common.OFF()
    if isinstance(point, Choice | Summary) and isinstance(value, str):
        return common.TERM(english=spell_choice(value))
    return common.VERBATIM(words=point.text(value))


def vocabulary_of(profiles: Iterable[Profile], *, as_in_manual: bool = False) -> Vocabulary:
    """Returns the profiles' names: the owner's, or with `as_in_manual` the protocol manual's, which events use."""
    english: dict[str, str] = {}
    translations: dict[str, dict[str, str]] = {}
    for profile in profiles:
        for key, rule in (*profile.checks.items(), *profile.warnings.items()):
            english |= {f"{profile.model}/{key}": rule.name, f"{profile.model}/{key}/fix": rule.fix}
        for key, point in profile.points.items():
            english[f"{profile.model}/{key}"] = point.name if as_in_manual else point.title
            if point.fix:
                english[f"{profile.model}/{key}/fix"] = point.fix
        for language, own in profile.header.translations.items():
            translations.setdefault(language, {}).update(own)
    return Vocabulary(english, translations)
