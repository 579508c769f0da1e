"""Shop staff read the problems, on the page and in messages. They cannot edit the config, so no text names its keys."""

import re

import pytest

from gateway.profiles.catalog import load_catalog
from gateway.translation.phrases import daemon, guard, guarded, line, messages, page, problems, timers
from gateway.translation.text import Phrase

CONFIG_KEY = re.compile(r"[a-z]_[a-z]|\b(mqtt|notify|history|web|limits)\.[a-z]|'[a-z]+:|'[a-z]+'|(ignore|quiet) list")
# These are meant for a program, or for the installer at a terminal.
FOR_PROGRAMS = (
    problems.PAUSE_LACKS_KEYS,
    problems.OUT_OF_USE_HAS_NO_LENGTH,
    problems.APPROVAL_LACKS_DEVICE,
    guard.NO_RECORDS_TO_TRY,
    line.SETTINGS_REFUSED,  # The installer who has just written that key into the file needs its name.
)


def keys_in(text):
    return CONFIG_KEY.search(re.sub(r"\{.*?\}", "", text))


@pytest.mark.parametrize("module", [daemon, guard, guarded, line, messages, page, problems, timers])
def test_no_phrase_for_staff_names_a_config_key(module):
    phrases = [each for each in vars(module).values() if isinstance(each, Phrase) and each not in FOR_PROGRAMS]
    assert [each.id for each in phrases if keys_in(f"{each.english} {each.fix}")] == []


def test_no_advice_of_a_profile_names_a_config_key():
    advice = [
        each.fix
        for profile in load_catalog().values()
        for each in (*profile.alarms.values(), *profile.warnings.values())
    ]
    assert len(advice) > 20
    assert [text for text in advice if keys_in(text or "")] == []
