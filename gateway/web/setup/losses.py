"""Finds the protection that a change of the config would take away, so that every screen asks before it does that."""

from collections.abc import Iterator, Sequence

from gateway.alarms.coverage.rooms import why_no_target_is_told
from gateway.config.credentials import load_targets
from gateway.config.loading import Site
from gateway.config.notify import TargetConfig
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.setup.apprise_urls import service_of


def losses(old: Site, new: Site) -> Iterator[Text]:
    """Yields a sentence for each loss. Those of a room's limits need its controller, so the room's screen has them."""
    old_targets = load_targets(old)
    new_targets = load_targets(new)
    yield from _lost_way_to_a_person(old_targets, new_targets)
    yield from _recipients_without_rooms(old_targets, new_targets)
    if _tells_of_a_dead_shop(old) and not _tells_of_a_dead_shop(new):
        yield phrases.LOSES_DEAD_SHOP()
    if old.config.mqtt.enabled and not new.config.mqtt.enabled:
        yield phrases.LOSES_BROKER()
    if old.config.daily_backup_folder and not new.config.daily_backup_folder:
        yield phrases.LOSES_DAILY_BACKUP()


def _lost_way_to_a_person(old_targets: Sequence[TargetConfig], new_targets: Sequence[TargetConfig]) -> Iterator[Text]:
    was_guarded = not (old_targets and why_no_target_is_told(old_targets, failing=()))
    if old_targets and not new_targets:
        yield phrases.LOSES_LAST_RECIPIENT()
    elif was_guarded and new_targets and (cause := why_no_target_is_told(new_targets, failing=())):
        yield phrases.LOSES_EVERY_GUARD(cause=cause)


def _recipients_without_rooms(
    old_targets: Sequence[TargetConfig], new_targets: Sequence[TargetConfig]
) -> Iterator[Text]:
    had_none = {target.url for target in old_targets if target.devices == ()}
    for target in new_targets:
        if target.devices == () and target.url not in had_none:
            yield phrases.LOSES_ONLY_ROOM(recipient=_name_of(target))


def _name_of(target: TargetConfig) -> str:
    return target.name or service_of(target.url)


def _tells_of_a_dead_shop(site: Site) -> bool:
    notify = site.config.notify
    return notify is not None and bool(notify.heartbeat or any(target.tell_if_down for target in notify.urls))
