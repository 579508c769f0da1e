"""The list of problems as a person sees it: two alarms for the same cause are one matter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter

from gateway.alarms.problems import wording
from gateway.alarms.problems.problem import Acknowledgement, Level, Problem
from gateway.config.guard_keys import SETTINGS_CHANGED, UNSAFE
from gateway.notation import natural_order
from gateway.translation.text import Text
from gateway.translation.translator import Translator


@dataclass(frozen=True)
class Matter:
    """The problems that have one cause, which the page shows as one entry."""

    problems: list[Problem]  # The most urgent comes first.
    details: list[Text]  # These sentences say what is known of the cause.

    @property
    def first(self) -> Problem:
        return self.problems[0]

    @property
    def device(self) -> str | None:
        return self.first.device

    @property
    def level(self) -> Level:
        return self.first.condition.level

    @property
    def alarm_ids(self) -> list[int]:
        return [problem.event_id for problem in self.problems if problem.event_id]

    @property
    def element_id(self) -> str:
        """The id of the matter's HTML element."""
        return "problem-" + "-".join([*self.first.id.split(), str(self.first.occurrences)])

    @property
    def texts(self) -> list[Text]:
        return [wording.what(each.condition) for each in self.problems if each.condition.level == self.level]

    @property
    def acknowledged(self) -> Acknowledgement | None:
        answers = (problem.acknowledged for problem in self.problems if problem.acknowledged)
        return max(answers, key=lambda answer: answer.time, default=None)

    @property
    def answers(self) -> list[Acknowledgement]:
        """The last acknowledgement and all the notes, the oldest first. One that several problems share comes once."""
        every = [answer for each in self.problems for answer in (*each.other_notes, each.acknowledged) if answer]
        shown = [answer for answer in every if answer.note or answer == self.acknowledged]
        last_of_each = {(answer.by, answer.note): answer for answer in sorted(shown, key=attrgetter("time"))}
        return sorted(last_of_each.values(), key=attrgetter("time"))

    @property
    def awaits_acknowledgement(self) -> bool:
        return self.level == "alarm" and self.first.is_active and not self.acknowledged

    @property
    def snoozed_until(self) -> float | None:
        latest = self.acknowledged
        return next((problem.snoozed_until for problem in self.problems if problem.acknowledged == latest), None)

    @property
    def can_be_approved(self) -> bool:
        return self.first.condition.key in (UNSAFE, SETTINGS_CHANGED)

    def fix(self, translator: Translator) -> str:
        return wording.fix(self.first.condition, translator)


def matters_of(problems: Iterable[Problem], details: Mapping[str, list[Text]]) -> list[Matter]:
    """Groups problems into matters, the most urgent first."""
    grouped: dict[str, list[Problem]] = {}
    for problem in sorted(problems, key=_urgency):
        grouped.setdefault(problem.matter, []).append(problem)
    return [Matter(group, details.get(group[0].id, [])) for group in grouped.values()]


def _urgency(problem: Problem) -> tuple[object, ...]:
    """Puts active problems first, led by a person in danger and then by alarms. Equals go by their rooms' names."""
    is_emergency = problem.condition.is_emergency
    return not problem.is_active, not is_emergency, not problem.is_alarm, natural_order(problem.room), problem.since
