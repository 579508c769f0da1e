"""From a URL to Apprise's plugin for it, and from a plugin to one of its recipients."""

import importlib
import re
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode

from apprise import AppriseAsset, NotifyBase
from apprise.plugins import N_MGR

from gateway.alarms.delivery.services import MAIL

# Apprise finds a plugin by importing all its two hundred, which takes 12 MB and much time. These are found without.
_COMMON = {
    "json": "apprise.plugins.custom_json:NotifyJSON",
    "mailto": "apprise.plugins.email:NotifyEmail",
    "ntfy": "apprise.plugins.ntfy:NotifyNtfy",
    "pover": "apprise.plugins.pushover:NotifyPushover",
    "tgram": "apprise.plugins.telegram:NotifyTelegram",
}
_COMMON |= {f"{scheme}s": _COMMON[scheme] for scheme in ("json", "mailto", "ntfy")}
# The attributes in which the plugins keep their recipients.
_RECIPIENT_LISTS = (
    *("targets", "target_phones", "target_groups", "target_contacts", "phone", "topics", "devices", "groups"),
    *("channels", "channel_ids", "rooms", "users", "dm_users", "members", "events", "subreddits"),
)
_CHANNEL_IS_MEDIUM = ("NotifyCM", "NotifyPingram", "NotifyWPush")  # like "sms" or "email", and no recipient


class PluginRecipient(NamedTuple):
    attribute: str
    entry: Any


def scheme_of(url: str) -> str:
    return url.strip().partition("://")[0].lower()


def find_plugin(url: str) -> str | None:
    """The module and the name of its class."""
    if (scheme := scheme_of(url)) in _COMMON:
        return _COMMON[scheme]
    every: Any = N_MGR
    native = (each for each in every.plugins() if each.parse_native_url(url.replace("/#", "/%23")))
    found = every[scheme] if scheme in every else next(native, None)
    return found and f"{found.__module__}:{found.__name__}"


def plugin_class(plugin: str) -> Any:
    module, _, name = plugin.partition(":")
    return getattr(importlib.import_module(module), name)


def parse(kind: Any, url: str, parameters: dict[str, str] | None = None) -> dict[str, Any]:
    """The plugin's arguments, or none. `parameters` take the place of the URL's own."""
    url = url.strip().replace("/#", "/%23")
    if parameters:
        url += ("&" if "?" in url else "?") + urlencode(parameters)
    is_native = scheme_of(url) in ("http", "https")
    return (kind.parse_native_url(url) if is_native else kind.parse_url(url)) or {}


def make(kind: Any, arguments: dict[str, Any]) -> NotifyBase:
    # The gateway decides when to give up and when to try again. `optional` would make a failure look like success.
    asset = AppriseAsset(async_mode=False, interpret_emojis=False, service_timeout=0)
    plugin: NotifyBase = kind(**arguments | {"asset": asset, "retry": 0, "optional": False})
    if kind.__name__ == MAIL:
        _make_copies_recipients(plugin)
    return plugin


def _make_copies_recipients(mail: Any) -> None:
    """A refused `cc` would fail the mail that went to the others, and they would get it again."""
    named = {address: name for name, address in mail.targets}
    mail.targets = [(named.get(each, False), each) for each in dict.fromkeys([*named, *sorted(mail.cc | mail.bcc)])]
    mail.cc = set()
    mail.bcc = set()


def recipient_lists(plugin: NotifyBase) -> dict[str, Any]:
    found = {name: vars(plugin).get(name) for name in _RECIPIENT_LISTS}
    if any(isinstance(entries, dict) for entries in found.values()):
        return {}  # such a plugin's recipients are served together
    lists = {name: entries for name, entries in found.items() if isinstance(entries, list | set | tuple)}
    if type(plugin).__name__ in _CHANNEL_IS_MEDIUM:
        lists.pop("channels", None)
    return lists


def recipients(plugin: NotifyBase, url: str) -> list[PluginRecipient]:
    """In the order of the URL, since people are told their numbers. Apprise sorts them."""
    listed = (PluginRecipient(name, entry) for name, entries in recipient_lists(plugin).items() for entry in entries)
    distinct = {repr(each): each for each in listed}
    written = re.sub(r"://[^/?]*@|[?&](from|reply|user|pass\w*)=[^&]*", " ", url)
    written = re.sub(r"(?<=\d)[ ().-]+(?=\d)", "", unquote(written))
    return sorted(distinct.values(), key=lambda each: (_position(each.entry, written), repr(each)))


def _position(entry: Any, written: str) -> int:
    parts = entry if isinstance(entry, list | tuple) else [entry]
    words = (re.sub(r"(?<=\d)[ ().-]+(?=\d)", "", str(part)).lstrip("+@#") for part in parts if part)
    found = (re.search(rf"(?<![\w.-])-?{re.escape(word)}(?![\w.-])", written, re.IGNORECASE) for word in words)
    return max((each.start() for each in found if each), default=len(written))


def narrow(plugin: NotifyBase, recipient: PluginRecipient) -> None:
    """Leave the plugin only this recipient."""
    for name, entries in recipient_lists(plugin).items():
        setattr(plugin, name, type(entries)([recipient.entry] if name == recipient.attribute else []))
