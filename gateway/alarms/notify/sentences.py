"""Words each update as the lines of a message."""

from collections.abc import Iterator, Sequence
from enum import IntEnum

from gateway.alarms.notify.compare import Kind, Update, acknowledgement_of
from gateway.alarms.notify.downtime import GATEWAY_DOWN, UNCERTAIN
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.problems import wording
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import OFFLINE, Reason
from gateway.translation.phrases.problems import OFFLINE as OFFLINE_PHRASE
from gateway.translation.translator import Translator

_KIND_OF_END: dict[Reason | None, Kind] = {"cleared": "over", "limit_changed": "limit_changed"}


class Detail(IntEnum):
    """The amount of detail in a message. Each level includes those below it."""

    BRIEF = 0
    FACTS = 1
    ADVICE = 2


class Sentences:
    """Words updates in the recipient's language. `remind` is 0 if no reminder is sure to come."""

    def __init__(self, rooms: RoomFacts, problems: Problems, translator: Translator, remind: float) -> None:
        self._rooms = rooms
        self._problems = problems
        self._translator = translator
        self._remind = remind

    def lines(self, group: Sequence[Update], detail: Detail) -> Iterator[str]:
        """Yields the lines about one update, or the one line that several share."""
        update = group[0]
        if len(group) > 1 and update.kind == "acknowledged":
            yield self._many_acknowledged(group, detail)
        elif len(group) > 1:
            yield self._many_offline(group, detail)
        elif update.lead.condition.key == GATEWAY_DOWN:
            yield self._gateway_was_down(update, detail)
        else:
            if update.kind == "missed":
                yield self._sentence(update._replace(kind="raised"))
                update = update._replace(kind=_KIND_OF_END.get(update.lead.reason, "unwatched"))
            yield " ".join([self._sentence(update), *self._facts(update, detail)])

    def _sentence(self, update: Update) -> str:
        translator = self._translator
        lead = update.lead
        names = [translator.say(wording.headline(lead)), *self._other_names(update)]
        problem = ", ".join(names)
        ended = max(each.ended or 0 for each in update.problems)
        times = {"ended": ended, "lasted": max(0, ended - lead.since)}
        match update.kind:
            case "limit_changed":
                return translator._("{problem}. This has ended only because its limit was changed.", problem=problem)
            case "unwatched" if lead.reason == "out_of_use":
                return translator._("{problem}. This is no longer watched: the room is out of use.", problem=problem)
            case "unwatched" if lead.reason == "replaced":
                return translator._(
                    "{problem}. This is no longer watched: another model answers at its address.", problem=problem
                )
            case "unwatched" if lead.reason == "dismissed":
                return translator._("{problem}. This has ended only because it was acknowledged.", problem=problem)
            case "over" if lead.condition.key == OFFLINE:
                return translator._(
                    "{room} is back online since {ended:time}, after {lasted:duration}.", room=lead.room, **times
                )
            case "over" if lead.is_alarm and lead.device and len(names) > 1:
                return translator._(
                    "{problem}, and with it {others}, is over since {ended:time}, after {lasted:duration}.",
                    problem=names[0],
                    others=", ".join(names[1:]),
                    **times,
                )
            case "over" if lead.is_alarm and lead.device:
                return translator._(
                    "{problem} is over since {ended:time}, after {lasted:duration}.", problem=problem, **times
                )
            case "over":
                return translator._(
                    "No longer so: {problem} since {ended:time}, after {lasted:duration}.", problem=problem, **times
                )
            case "unwatched" if lead.reason == "ignored":
                return translator._(
                    "{problem}. This is no longer watched: it was switched off, in the config or at the controller.",
                    problem=problem,
                )
            case "unwatched":
                return translator._(
                    "{problem}. This is no longer watched: it was removed from the config, or renamed.", problem=problem
                )
            case "reminder" | "acknowledged" if not self._rooms.back_inside(update.problems):
                return translator._("{problem}, still, since {since:time}.", problem=problem, since=lead.since)
            case "repeated":
                return translator._(
                    "{problem}. It keeps coming back, last at {since:time}.", problem=problem, since=lead.since
                )
        return translator._("{problem}, since {since:time}.", problem=problem, since=lead.since)

    def _other_names(self, update: Update) -> list[str]:
        return [self._translator.say(wording.what(problem.condition)) for problem in update.problems[1:]]

    def _facts(self, update: Update, detail: Detail) -> Iterator[str]:
        translator = self._translator
        lead = update.lead
        inside = self._rooms.back_inside(update.problems)
        if update.kind == "unwatched":
            return
        if (answer := acknowledgement_of(update.problems)) and lead.is_active:
            yield translator._("{by} acknowledged it at {time:time}.", by=answer.by, time=answer.time)
            if answer.note and detail > Detail.BRIEF:
                yield translator._("Note: “{note}”", note=answer.note) + "."
            if update.kind == "acknowledged" and detail > Detail.BRIEF and (time := self._next_reminder(update)):
                yield translator._("If it still stands at {time:time}, you will hear again.", time=time)
        if update.alarm_since is not None:
            yield from (f"{translator.say(text)}." for text in self._rooms.peak(lead, update.alarm_since))
        if approval := self._rooms.approval(lead):
            yield f"{translator.say(approval)}."
        if reading := self._rooms.reading(lead):
            yield f"{translator.say(reading)}."
        if inside:  # Without this the message would mislead, so even the shortest has it.
            yield f"{translator.say(inside)}."
        if update.kind == "limit_changed" and (limit := self._rooms.present_limit(lead)):
            yield f"{translator.say(limit)}."
        for problem in update.cleared:
            yield translator._("This is really over: {what}.", what=wording.what(problem.condition))
        for warning in update.remaining:
            yield translator._("A warning still stands: {what}.", what=wording.what(warning.condition))
        if detail is Detail.BRIEF:
            return
        if update.repeats and update.kind in ("repeated", "reminder", "over"):
            yield translator.n_(
                "It came {count} more time since the last message.",
                "It came {count} more times since the last message.",
                update.repeats,
            )
        if update.is_bad_news:
            others = (text for text in self._rooms.circumstances(lead) if text != inside)
            yield from (f"{translator.say(text)}." for text in others)

    def _next_reminder(self, update: Update) -> float | None:
        """Returns the time of the next reminder about a newly acknowledged alarm, if one is sure to come."""
        lead = update.lead
        answer = acknowledgement_of(update.problems)
        is_repeated = lead.is_alarm and not (lead.condition.is_emergency or lead.condition.is_quiet)
        if not (answer and is_repeated and self._remind):
            return None
        snooze = max(self._problems.snooze_length(each) for each in update.problems if each.acknowledged == answer)
        return max(answer.time + snooze, (self._translator.now or 0) + self._remind)

    def advice(self, update: Update) -> str:
        translator = self._translator
        lead = update.lead
        if lead.condition.key != OFFLINE:
            return f"{wording.fix(lead.condition, translator)}."
        if why := self._rooms.why_offline(lead):
            return f"{translator.say(why)}. {translator.fix(why)}."
        return f"{translator.fix(OFFLINE_PHRASE())}."

    def _many_offline(self, group: Sequence[Update], detail: Detail) -> str:
        translator = self._translator
        kind = group[0].kind
        count = len(group)
        rooms: list[object] = [update.lead.room for update in group]
        if kind == "over":
            ended = min(update.lead.ended or 0 for update in group)
            start = translator._("{count} controllers are back online since {ended:time}", count=count, ended=ended)
            rooms = [self._rooms.state(update.lead.device) for update in group]
        else:
            since = min(update.lead.since for update in group)
            if kind == "reminder":
                start = translator._(
                    "{count} controllers are still offline since {since:time}", count=count, since=since
                )
            elif kind == "missed":
                start = translator._(
                    "{count} controllers were offline for a while from {since:time}", count=count, since=since
                )
            else:
                start = translator._("{count} controllers are offline since {since:time}", count=count, since=since)
        if detail is Detail.BRIEF:
            return f"{start}."
        return f"{start}: {translator.format_field(rooms, '')}."

    def _many_acknowledged(self, group: Sequence[Update], detail: Detail) -> str:
        translator = self._translator
        answer = acknowledgement_of(group[0].problems)
        assert answer
        rooms = list(dict.fromkeys(update.lead.room or translator._("gateway") for update in group))
        sentence = translator._(
            "{by} acknowledged {count} alarms at {time:time}", by=answer.by, count=len(group), time=answer.time
        )
        if detail is Detail.BRIEF:
            return f"{sentence}."
        note = [translator._("Note: “{note}”", note=answer.note)] if answer.note else []
        return " ".join([f"{sentence}: {', '.join(rooms)}.", *note])

    def _gateway_was_down(self, update: Update, detail: Detail) -> str:
        translator = self._translator
        lead = update.lead
        assert lead.ended is not None
        times = {"lasted": lead.ended - lead.since, "since": lead.since}
        if lead.condition.part == UNCERTAIN:
            sentence = translator._(
                "The gateway may have been down for up to {lasted:duration}, from {since:time}. "
                "Its card could not be written, so it cannot tell.",
                **times,
            )
        else:
            sentence = translator._(
                "The gateway was down for about {lasted:duration}, from {since:time}. "
                "No room was watched or recorded meanwhile.",
                **times,
            )
        if detail is Detail.BRIEF:
            return sentence
        states = translator._("Now: {rooms}.", rooms=self._rooms.all_states())
        return f"{sentence} {states}"
