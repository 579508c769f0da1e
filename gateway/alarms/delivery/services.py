"""Facts about single services that Apprise does not give. Each service is named by its class in Apprise."""

from typing import NamedTuple

from apprise import NotifyBase, NotifyFormat

from gateway.alarms.delivery.lengths import Unit
from gateway.alarms.delivery.message import Urgency

NTFY = "NotifyNtfy"
MAIL = "NotifyEmail"
TELEGRAM = "NotifyTelegram"
PUSHOVER = "NotifyPushover"


class Priorities(NamedTuple):
    """The URL parameter that sets a service's priority, with its value for each urgency."""

    parameter: str
    quiet: str
    urgent: str
    emergency: str


_APPLE_LEVELS = Priorities("level", "passive", "timeSensitive", "critical")
_FIVE_LEVELS = Priorities("priority", "moderate", "high", "emergency")
_SILENCE = Priorities("silent", "yes", "no", "no")
PRIORITIES = {
    NTFY: Priorities("priority", "low", "max", "max"),
    MAIL: Priorities("+Importance", "normal", "high", "high"),
    TELEGRAM: _SILENCE,
    PUSHOVER: _FIVE_LEVELS,
    "NotifyAnypush": Priorities("priority", "low", "high", "high"),
    "NotifyBark": _APPLE_LEVELS,
    "NotifyExotel": Priorities("priority", "normal", "high", "high"),
    "NotifyGorush": Priorities("priority", "normal", "high", "high"),
    "NotifyGotify": _FIVE_LEVELS,
    "NotifyILert": Priorities("priority", "low", "high", "high"),
    "NotifyJira": Priorities("priority", "4", "2", "1"),
    "NotifyJoin": _FIVE_LEVELS,
    "NotifyLauther": Priorities("priority", "-1", "1", "2"),
    "NotifyMax": _SILENCE,
    "NotifyNextcloudTalk": _SILENCE,
    "NotifyNotifyApp": Priorities("urgent", "no", "yes", "yes"),
    "NotifyOpsgenie": Priorities("priority", "4", "2", "1"),
    "NotifyOpush": _APPLE_LEVELS,
    "NotifyPagerTree": Priorities("urgency", "low", "high", "critical"),
    "NotifyPinglet": Priorities("priority", "silent", "urgent", "urgent"),
    "NotifyProwl": _FIVE_LEVELS,
    "NotifyPushSafer": Priorities("priority", "-1", "1", "2"),
    "NotifyPushWard": Priorities("level", "passive", "time-sensitive", "critical"),
    "NotifySMSEagle": Priorities("priority", "normal", "high", "high"),
    "NotifySignalgrid": Priorities("critical", "no", "yes", "yes"),
    "NotifySimplePush": Priorities("priority", "2", "4", "5"),
    "NotifySquadcast": Priorities("priority", "P4", "P2", "P1"),
    "NotifyTrigv": Priorities("urgency", "standard", "time_sensitive", "time_sensitive"),
    "NotifyWirePusher": Priorities("priority", "normal", "emergency", "emergency"),
    "NotifyYouLMK": Priorities("priority", "low", "high", "critical"),
}
# Pushover rings an emergency until someone answers in its own app. The gateway repeats it every two minutes anyway.
_PUSHOVER_RINGING = {"interval": "30", "expire": "120"}

# ntfy makes a file of more than 4096 bytes. Apprise does so at 8000 of JSON, in which a byte can become three.
_NTFY_BYTES = 2400
_COUNT_BYTES = (NTFY, "NotifyIRC", "NotifyWeChat", "NotifyWeComBot")
_LONGEST_SMS = 2000  # A service that takes more, and is addressed by phone number, is a messenger.
_SMS_WITHOUT_NUMBER = ("NotifyFreeMobile", "NotifySFR")
_LONGEST_WHEN_SPLIT = 1000
_TAKE_ONLY_PICTURES = (PUSHOVER, "NotifyPushSafer")


def priority_parameters(service: str, urgency: Urgency, written: dict[str, str]) -> dict[str, str]:
    """Returns the parameters to add to a URL that has the `written` ones. A written priority applies to alarms."""
    if not (priorities := PRIORITIES.get(service)):
        return {}
    value = getattr(priorities, urgency)
    if urgency == "urgent":
        value = written.get(priorities.parameter.lower()) or value
    if service == NTFY and value.lower() == "urgent":  # Apprise takes this name of ntfy's for normal.
        value = priorities.emergency
    parameters = {}
    if service == PUSHOVER and urgency == "emergency":
        parameters = {key: each for key, each in _PUSHOVER_RINGING.items() if key not in written}
    parameters[priorities.parameter] = value
    return parameters


def is_sms(plugin: NotifyBase) -> bool:
    service = type(plugin).__name__
    has_number = any("phone" in token for token in plugin.template_tokens) or service in _SMS_WITHOUT_NUMBER
    is_short = not plugin.title_maxlen and plugin.body_maxlen <= _LONGEST_SMS
    return has_number and is_short and "WhatsApp" not in service


def longest_body(plugin: NotifyBase) -> int:
    if type(plugin).__name__ == NTFY:
        return _NTFY_BYTES
    longest = int(plugin.body_maxlen)
    return max(longest, _LONGEST_WHEN_SPLIT) if plugin.overflow_mode == "split" else longest


def unit(plugin: NotifyBase) -> Unit:
    if type(plugin).__name__ in _COUNT_BYTES:
        return "bytes"
    if is_sms(plugin):
        return "sms"
    marked_up: dict[NotifyFormat, Unit] = {NotifyFormat.HTML: "html", NotifyFormat.MARKDOWN: "markdown"}
    return marked_up.get(plugin.resolve_format(NotifyFormat.TEXT), "characters")


def takes_files(plugin: NotifyBase) -> bool:
    return bool(plugin.attachment_support) and type(plugin).__name__ not in _TAKE_ONLY_PICTURES
