"""Puts a recipient's updates into one message that reads well on a lock screen, and fits its service."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, get_args

from gateway.alarms.delivery.message import Notification
from gateway.alarms.notify.compare import Kind, Update, acknowledgement_of
from gateway.alarms.notify.downtime import GATEWAY_DOWN
from gateway.alarms.notify.rooms import RoomFacts
from gateway.alarms.notify.sentences import Detail, Sentences
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import OFFLINE
from gateway.config.schema import Config
from gateway.notation import natural_order
from gateway.translation.phrases.commissioning import AND_MORE
from gateway.translation.text import Text
from gateway.translation.translator import Translator

_LONGEST_BODY = 2000  # This limit holds even if the service takes more.
_MOST_LINES = 40  # No more would fit, and wording hundreds would stall the lines.
_ROOMS_NAMED_IN_TITLE = 2
_ROOMS_NAMED_IN_BRIEF = 3
_LISTED_FROM = 3  # So many that go offline, come back or are acknowledged together share a line.


class _Rank(NamedTuple):
    """The place of an update in a message. A lower rank comes first."""

    is_no_emergency: bool
    is_silent: bool
    needs_no_action: bool
    is_no_bad_news: bool
    kind_index: int
    shared_line: str


class Composer:
    """Composes one message in the recipient's language."""

    def __init__(
        self, config: Config, rooms: RoomFacts, problems: Problems, translator: Translator, are_repeats_slowed: bool
    ) -> None:
        assert config.notify
        self._site = config.site_name
        self._sentences = Sentences(rooms, problems, translator, 0 if are_repeats_slowed else config.notify.remind)
        self._rooms = rooms
        self._problems = problems
        self._translator = translator
        self._are_repeats_slowed = are_repeats_slowed
        self._worded: dict[tuple[str, Detail], list[str]] = {}  # These are each group's lines, by its first matter.

    def works_again(self) -> Notification:
        """Returns the message that shows that a recipient works again, when there is nothing else to tell."""
        translator = self._translator
        title = translator._("Messages from {site}", site=self._site)
        return Notification(
            title, translator._("A message to you could not be sent. Messages arrive again now."), "info", "quiet"
        )

    def compose(
        self,
        updates: Sequence[Update],
        finish: Callable[[Notification, Sequence[Update]], Notification],
        fits: Callable[[Notification], bool],
    ) -> tuple[Notification, list[Update]]:
        """Returns the message and the updates that it holds. Detail gives way first, and then what is least urgent.

        `finish` adds what counts toward the length too, such as a link.
        """
        groups = list(_groups(updates, self._rank))
        details = [Detail.BRIEF] if len(groups) > _MOST_LINES else reversed(Detail)
        groups = groups[:_MOST_LINES]
        tries = [(len(groups), detail) for detail in details]
        tries += [(count, Detail.BRIEF) for count in _fewer(len(groups))]
        for count, detail in tries:
            taken = [update for group in groups[:count] for update in group]
            message = finish(self._message(groups[:count], detail), taken)
            if len(message.body) <= _LONGEST_BODY and fits(message):
                break
        return message, taken

    def _is_loud(self, update: Update) -> bool:
        """Checks if an update should wake a person. A room that is back inside only has to stay there."""
        if not update.calls_for_action or update.lead.condition.is_quiet:
            return False
        return not (update.kind == "reminder" and self._rooms.back_inside(update.problems))

    def _rank(self, update: Update) -> _Rank:
        return _Rank(
            is_no_emergency=not (update.calls_for_action and update.lead.condition.is_emergency),
            is_silent=not self._is_loud(update),
            needs_no_action=not update.calls_for_action,
            is_no_bad_news=not update.is_bad_news,
            kind_index=get_args(Kind).index(update.kind),
            shared_line=_shared_line(update),
        )

    def _message(self, groups: Sequence[Sequence[Update]], detail: Detail) -> Notification:
        translator = self._translator
        lines: list[str] = []
        for group in groups:
            lines += self._lines_once(group, detail)
            if detail is Detail.ADVICE and group[0].is_bad_news and not self._rooms.back_inside(group[0].problems):
                # Among several rooms, advice on a line of its own could be taken for another room's.
                lines[-1] += ("\n" if len(groups) == 1 else " ") + self._sentences.advice(group[0])
        first = groups[0][0]
        updates = [update for group in groups for update in group]
        where = self._where([update.lead.room for update in updates if update.kind == first.kind])
        title = self._title(first, where)
        if too_warm := self._too_warm_after_outage(updates):
            # This comes first, since a lock screen shows only the beginning.
            lines.insert(
                0 if _has_outage_ended(first) else len(lines),
                self._too_warm_line([text for _, text in too_warm], detail),
            )
        if self._are_repeats_slowed and first.calls_for_action and detail > Detail.BRIEF:
            lines.append(translator._("Reminders now come less often, to save today's messages for new alarms."))
        body = "\n".join(lines)
        if self._is_loud(first):
            return Notification(title, body, "failure", "emergency" if first.lead.condition.is_emergency else "urgent")
        if too_warm and first.kind == "over":
            where = self._where([room for room, _ in too_warm])
            title = translator._("Back online but too warm at {site}: {where}", site=self._site, where=where)
        is_warning = too_warm or first.calls_for_action or first.kind in ("raised", "limit_changed")
        if is_warning:
            return Notification(title, body, "warning", "quiet")
        return Notification(title, body, "success" if first.kind == "over" else "info", "quiet")

    def _too_warm_after_outage(self, updates: Sequence[Update]) -> list[tuple[str, Text]]:
        if not (slugs := [update.lead.device for update in updates if _has_outage_ended(update)]):
            return []
        return self._rooms.too_warm(self._problems.rooms if None in slugs else slugs)

    def _too_warm_line(self, rooms: Sequence[Text], detail: Detail) -> str:
        most = _ROOMS_NAMED_IN_BRIEF if detail is Detail.BRIEF else len(rooms)
        named = [*rooms[:most], *([AND_MORE(count=len(rooms) - most)] if rooms[most:] else [])]
        return self._translator._("Too warm now: {rooms}.", rooms=named)

    def _lines_once(self, group: Sequence[Update], detail: Detail) -> list[str]:
        key = group[0].lead.matter, detail
        if key not in self._worded:
            self._worded[key] = list(self._sentences.lines(group, detail))
        return self._worded[key]

    def _where(self, names: Sequence[str]) -> str:
        translator = self._translator
        rooms = list(dict.fromkeys(name or translator._("gateway") for name in names))
        if len(rooms) > _ROOMS_NAMED_IN_TITLE:
            return translator.n_("{count} controller", "{count} controllers", len(rooms))
        return ", ".join(rooms)

    def _title(self, first: Update, where: str) -> str:
        translator = self._translator
        if first.calls_for_action and first.lead.condition.is_emergency:
            return translator._("EMERGENCY at {site}: {where}", site=self._site, where=where)
        match first.kind:
            case "over":
                return translator._("Over at {site}: {where}", site=self._site, where=where)
            case "limit_changed":
                return translator._("Limit changed at {site}: {where}", site=self._site, where=where)
            case "unwatched":
                return translator._("No longer watched at {site}: {where}", site=self._site, where=where)
            case "acknowledged":
                return translator._("Acknowledged at {site}: {where}", site=self._site, where=where)
            case "reminder":
                return translator._("Reminder at {site}: {where}", site=self._site, where=where)
        if first.lead.condition.is_quiet:
            return translator._("Notice at {site}: {where}", site=self._site, where=where)
        if first.lead.is_alarm:
            return translator._("ALARM at {site}: {where}", site=self._site, where=where)
        return translator._("Warning at {site}: {where}", site=self._site, where=where)


def _groups(updates: Sequence[Update], rank_of: Callable[[Update], _Rank]) -> Iterator[list[Update]]:
    """Yields the updates of each line: the most urgent first, and among equals the newest."""
    ranked = sorted(((rank_of(update), update) for update in updates), key=itemgetter(0))
    for rank, equals in groupby(ranked, itemgetter(0)):
        group = sorted((update for _, update in equals), key=lambda update: natural_order(update.lead.room))
        if rank.shared_line and len(group) >= _LISTED_FROM:
            yield group
        else:
            yield from ([update] for update in sorted(group, key=lambda update: -update.lead.since))


def _shared_line(update: Update) -> str:
    """Returns what the updates that can share a line have in common. It is empty for the others."""
    if update.kind == "acknowledged" and update.lead.is_alarm and (answer := acknowledgement_of(update.problems)):
        return f"{answer.by} {answer.note}"
    is_listable = update.kind in ("raised", "missed", "reminder", "over")
    return OFFLINE if is_listable and update.lead.condition.key == OFFLINE else ""


def _has_outage_ended(update: Update) -> bool:
    return update.lead.condition.key in (OFFLINE, GATEWAY_DOWN) and update.kind in ("over", "missed")


def _fewer(count: int) -> Iterator[int]:
    """Yields ever smaller numbers of lines to try, down to 1."""
    while count > 1:
        count = count * 7 // 8
        yield count
