"""The English of every text that is stored or sent between processes. An id never changes, since it may be stored."""

import importlib
import pkgutil
from functools import cache

from gateway.translation.text import LOADED_PHRASES, Phrase


def find_phrase(text_id: str) -> Phrase | None:
    return LOADED_PHRASES.get(text_id) or all_phrases().get(text_id)


@cache
def all_phrases() -> dict[str, Phrase]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return LOADED_PHRASES
