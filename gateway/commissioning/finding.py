"""What the check-up says."""

import json
from collections.abc import Iterable
from typing import Literal, NamedTuple

from gateway.errors import Failure
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.text import Text
from gateway.translation.translator import Translator

Level = Literal["ok", "warning", "fault"]
LEVELS: tuple[Level, ...] = ("fault", "warning", "ok")


class Finding(NamedTuple):
    level: Level
    text: Text  # with its fix
    device: str | None = None  # its topic level; None for the host and the line
    subject: str | None = None  # the name of its controller or line
    setting: str | None = None  # the page of the settings on which it is mended
    alarms_in_doubt: bool = False  # it is no fault, but an alarm may reach nobody

    def as_json(self, translator: Translator) -> dict[str, str | None]:
        message = phrases.ABOUT(subject=self.subject, what=self.text) if self.subject else self.text
        return {
            "device": self.device,
            "level": self.level,
            "message": translator.say(message),
            "fix": self.fix(translator),
        }

    def fix(self, translator: Translator) -> str:
        return "" if self.level == "ok" else translator.fix(self.text) or translator.fix(phrases.UNEXPECTED())


def text_of(failure: Failure) -> Text:
    return failure.text or phrases.UNEXPECTED(detail=str(failure))


def verdict(findings: Iterable[Finding]) -> Literal["faults", "alarms_in_doubt", "warnings", "fine"]:
    """Only the last two let the installer leave."""
    found = {"alarms_in_doubt" if each.alarms_in_doubt else each.level for each in findings}
    if "fault" in found:
        return "faults"
    return "alarms_in_doubt" if "alarms_in_doubt" in found else "warnings" if "warning" in found else "fine"


def alike(findings: Iterable[Finding]) -> list[list[Finding]]:
    """A full line must fit one screen, so controllers with the same finding share a row."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(json.dumps([finding.level, finding.text], sort_keys=True), []).append(finding)
    return list(groups.values())
