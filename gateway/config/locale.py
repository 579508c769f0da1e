"""The language and the time zone that a site, or one of its recipients, reads in."""

from typing import Annotated

from pydantic import AfterValidator

from gateway.notation import quote, suggest
from gateway.translation.translator import languages
from gateway.yamlfile.schema import AnyCase, OneLine


def _language(written: str) -> str:
    """Returns the known language that is meant: `it_IT` and `it-CH` are `it`, unless they have their own catalogue."""
    known = {language.lower(): language for language in languages()}
    code = written.replace("-", "_").partition(".")[0]
    if found := known.get(code) or known.get(code.partition("_")[0]):
        return found
    raise ValueError(f"must be one of {', '.join(languages())}, not {quote(written)}")


def _time_zone(written: str) -> str:
    import zoneinfo

    known = {name.lower(): name for name in zoneinfo.available_timezones()}
    if found := known.get(written.lower().replace(" ", "_")):
        return found
    raise ValueError(f"{quote(written)} is no time zone; write it like Europe/Rome, or {suggest(written, known)}")


Language = Annotated[OneLine, AnyCase, AfterValidator(_language)]
TimeZone = Annotated[OneLine, AfterValidator(_time_zone)]
