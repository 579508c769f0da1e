"""Measures a text as each kind of service counts it."""

import html
import re
import unicodedata
from typing import Literal

Unit = Literal["characters", "bytes", "sms", "html", "markdown"]

# This is the alphabet of GSM 03.38. One other character makes the whole SMS Unicode, which holds less than half.
_GSM_SINGLE = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_GSM_DOUBLE = frozenset("^{}\\[~]|€")
_GSM = _GSM_SINGLE | _GSM_DOUBLE
_GSM_SPELLINGS = {"°": "", "º": "", "…": "...", "·": "-", "×": "x", "`": "'"}
_GSM_SPELLINGS |= dict.fromkeys("−–—", "-") | dict.fromkeys("‘’", "'") | dict.fromkeys("“”«»", '"')
_GSM_SPELLINGS |= {"À": "A'", "È": "E'", "Ì": "I'", "Ò": "O'", "Ù": "U'"}  # Italians type them so.
_ONE_UNICODE_SMS = 70
# Each part of a longer SMS loses some room to its header.
_GSM_PART = 153
_UNICODE_PART = 67
_MARKDOWN_SIGN = re.compile(r"[!-/:-@\[-`{-~]")


def spell_for_sms(text: str) -> str:
    """Spells a text in the SMS alphabet, so that a degree sign does not cost half the room.

    A text in another script stays as it is.
    """
    spelled = "".join(map(_gsm_spelling, unicodedata.normalize("NFC", text)))
    return spelled if _GSM.issuperset(spelled) else text


def _gsm_spelling(character: str) -> str:
    if character in _GSM:
        return character
    if character in _GSM_SPELLINGS:
        return _GSM_SPELLINGS[character]
    return "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))


def is_within(text: str, longest: int, unit: Unit) -> bool:
    match unit:
        case "bytes":
            return len(text.encode(errors="replace")) <= longest
        case "html":
            return _utf16_length(html.escape(text).replace("\n", "<br/>")) <= longest
        case "markdown":
            return _utf16_length(text) + len(_MARKDOWN_SIGN.findall(text)) <= longest
        case "sms":
            return _is_within_sms(spell_for_sms(text), longest)
        case "characters":
            return _utf16_length(text) <= longest


def _is_within_sms(text: str, longest: int) -> bool:
    if _GSM.issuperset(text):
        return len(text) + sum(character in _GSM_DOUBLE for character in text) <= longest
    return _utf16_length(text) <= max(_ONE_UNICODE_SMS, longest // _GSM_PART * _UNICODE_PART)


def _utf16_length(text: str) -> int:
    """Counts an emoji as two characters, as many services do."""
    return len(text.encode("utf-16-le", errors="replace")) // 2


def cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: max(0, length - 1)].rstrip() + "…"
