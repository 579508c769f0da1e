"""The news that waits for one target, and when it is ready to go. No I/O."""

import hashlib
import math
from collections.abc import Iterable, MutableMapping
from typing import Any

from gateway.config.notify import TargetConfig
from gateway.device.alarms import OFFLINE
from gateway.notify.news import News
from gateway.notify.sender import label

_GATHER = 0.5  # alarms that come together go in one message
_GATHER_OFFLINE, _GATHER_POWER_CUT = 2.0, 25.0  # the latter, while more controllers are going or coming back
_MOST_WAITING = 1000


class Target:
    def __init__(self, number: int, config: TargetConfig, stored: MutableMapping[str, Any]) -> None:
        self.url, self.label, self.key = config.url, label(number, config.url), f"notify_target_{number}"
        self.stored_as = hashlib.sha256(config.url.encode()).hexdigest()[:16]
        self._wants_warnings, self._stored = config.level == "warning", stored
        self._waiting = [News.from_stored(each) for each in stored.get(self.stored_as, ())]
        self._added_at: dict[News, float] = {}

    def add(self, all_news: Iterable[News], now: float) -> None:
        wanted = [
            n
            for n in all_news
            if n.problem.name != self.key and (self._wants_warnings or n.problem.fault.level == "alarm")
        ]
        for news in wanted:
            # A target that was out of reach needs only the first raising of a problem, and how it stands now.
            earlier = [each for each in self._waiting if each.problem.id == news.problem.id]
            for each in earlier[1:] if earlier and earlier[0].kind == "raised" else earlier:
                self._waiting.remove(each)
            self._waiting.append(news)
            self._added_at[news] = now
        if wanted:
            self._keep(self._waiting[-_MOST_WAITING:])

    def ready(self, now: float, *, is_power_changing: bool) -> list[News]:
        def waited(group: list[News]) -> list[float]:
            return [now - self._added_at.get(news, -math.inf) for news in group] or [0]

        offline = [news for news in self._waiting if news.problem.name == OFFLINE.key and news.kind != "reminder"]
        is_quiet = min(waited(offline)) >= _GATHER_OFFLINE and not is_power_changing
        is_offline_ready = is_quiet or max(waited(offline)) >= _GATHER_POWER_CUT
        chosen = self._waiting if is_offline_ready else [news for news in self._waiting if news not in offline]
        return chosen[:] if max(waited(chosen)) >= _GATHER else []

    def delivered(self, sent: list[News]) -> None:
        self._keep([news for news in self._waiting if news not in sent])

    def _keep(self, waiting: list[News]) -> None:
        self._waiting, self._stored[self.stored_as] = waiting, [news.as_stored() for news in waiting]
        self._added_at = {news: self._added_at[news] for news in waiting if news in self._added_at}
