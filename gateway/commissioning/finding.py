"""What the check-up says."""

import json
from collections.abc import Iterable
from typing import Literal

from gateway.errors import Failure
from gateway.requests.messages import Finding, FindingLevel
from gateway.translation.phrases import commissioning as phrases
from gateway.translation.text import Text
from gateway.translation.translator import Translator

LEVELS: tuple[FindingLevel, ...] = ("fault", "warning", "ok")


def finding_as_json(finding: Finding, translator: Translator) -> dict[str, str | None]:
    message = phrases.ABOUT(subject=finding.subject, what=finding.text) if finding.subject else finding.text
    return {
        "device": finding.device,
        "level": finding.level,
        "message": translator.say(message),
        "fix": fix_of(finding, translator),
    }


def fix_of(finding: Finding, translator: Translator) -> str:
    if finding.level == "ok":
        return ""
    return translator.fix(finding.text) or translator.fix(phrases.UNEXPECTED())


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
