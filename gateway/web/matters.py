"""The list of problems as a person sees it: two alarms for the same cause are one matter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gateway.alarms.problems import wording
from gateway.alarms.problems.problem import Acknowledgement, Problem
from gateway.translation.text import Text
from gateway.translation.translator import Translator


@dataclass(frozen=True)
class Matter:
    problems: list[Problem]  # the most urgent first
    details: list[Text]  # what is known of its cause

    @property
    def first(self) -> Problem:
        return self.problems[0]

    @property
    def device(self) -> str | None:
        return self.first.device

    @property
    def level(self) -> str:
        return self.first.condition.level

    @property
    def alarm_ids(self) -> list[int]:
        return [problem.event_id for problem in self.problems if problem.event_id]

    @property
    def element_id(self) -> str:
        return "problem-" + "-".join([*self.first.id.split(), str(self.first.occurrences)])

    @property
    def texts(self) -> list[Text]:
        return [wording.what(each.condition) for each in self.problems if each.condition.level == self.level]

    @property
    def acknowledged(self) -> Acknowledgement | None:
        answers = (problem.acknowledged for problem in self.problems if problem.acknowledged)
        return max(answers, key=lambda answer: answer.time, default=None)

    def fix(self, translator: Translator) -> str:
        return wording.fix(self.first.condition, translator)


def matters_of(problems: Iterable[Problem], details: Mapping[str, list[Text]]) -> list[Matter]:
    """A person in danger comes first. Otherwise the list's order holds."""
    grouped: dict[str, list[Problem]] = {}
    for problem in sorted(problems, key=lambda each: (not each.is_active, not each.condition.is_emergency)):
        grouped.setdefault(problem.matter, []).append(problem)
    return [Matter(group, details.get(group[0].id, [])) for group in grouped.values()]
