"""Helpers that word, group and sum up the check-up's findings."""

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
    """Returns the advice for a finding, which is empty only if the finding is good."""
    if finding.level == "ok":
        return ""
    return translator.fix(finding.text) or translator.fix(phrases.UNEXPECTED())


def text_of(failure: Failure) -> Text:
    return failure.text or phrases.UNEXPECTED(detail=str(failure))


def verdict(findings: Iterable[Finding]) -> Literal["faults", "alarms_in_doubt", "warnings", "fine"]:
    """Returns the worst result of the check-up. Only "warnings" and "fine" let the installer leave."""
    found = {"alarms_in_doubt" if each.alarms_in_doubt else each.level for each in findings}
    if "fault" in found:
        return "faults"
    if "alarms_in_doubt" in found:
        return "alarms_in_doubt"
    if "warning" in found:
        return "warnings"
    return "fine"


def alike(findings: Iterable[Finding]) -> list[list[Finding]]:
    """Groups the findings that say the same, so that the rows of a full line fit one screen."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        key = json.dumps([finding.level, finding.text], sort_keys=True)
        groups.setdefault(key, []).append(finding)
    return list(groups.values())
