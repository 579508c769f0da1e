"""What is wrong with a URL. A mistake is refused only if no message could ever arrive; the rest get a warning."""

import re
import string
from typing import Any
from urllib.parse import unquote

from apprise import NotifyBase

from gateway.alarms.delivery.plugins import recipient_lists
from gateway.alarms.delivery.services import MAIL, NTFY, PUSHOVER, TELEGRAM, is_sms
from gateway.translation.phrases import delivery as words
from gateway.translation.text import Text

_UNREADABLE = {MAIL: words.URL_MAIL_FORM, TELEGRAM: words.URL_TELEGRAM_TOKEN, NTFY: words.URL_NTFY_TOPIC}
_NO_RECIPIENT = {
    MAIL: words.URL_MAIL_RECIPIENT,
    TELEGRAM: words.URL_TELEGRAM_CHAT,
    NTFY: words.URL_NTFY_TOPIC,
    PUSHOVER: words.URL_NO_RECIPIENT,
}
_NEVER_ESCAPED = frozenset(string.ascii_letters + string.digits)


def unreadable(kind: Any) -> Text:
    return _UNREADABLE.get(kind.__name__, words.URL_UNREADABLE)()


def _split(url: str) -> tuple[str, str, str]:
    """The login, the host with its port, and the rest, as any reader of URLs divides them."""
    after_scheme = url.strip().partition("://")[2]
    authority = re.split(r"[/?#]", after_scheme)[0]
    login, _, host = authority.rpartition("@")
    return login, host, after_scheme[len(authority) :]


def _has_login_and_host(kind: Any, url: str) -> bool:
    """Other services put tokens or addresses in that place, by rules of their own."""
    takes_login = any("{user}:{password}@{host}" in template for template in kind.templates)
    return takes_login and not url.strip().lower().startswith("http")


def in_login(kind: Any, url: str, arguments: dict[str, Any]) -> Text | None:
    if not _has_login_and_host(kind, url):
        return None
    login, host, rest = _split(url)
    port = re.sub(r"^\[.*\]", "", host).partition(":")[2]
    has_bad_port = bool(port) and not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65536)
    if "password" in (written := arguments.get("qsd", {})) or "pass" in written:
        return _in_password(kind, arguments)
    is_cut = (
        (re.search(r"[@]|:.*:", login) and arguments.get("password") != login.partition(":")[2])
        or ((has_bad_port or host.endswith(":")) and "@" in rest)
        or (":" in login + host and re.match(r"[^?]*(?<!/)#[^?]*@|[^?]*\?[^=&]*@", rest))
    )
    if is_cut:
        return words.URL_LOGIN_NOT_ESCAPED()
    return words.URL_BAD_PORT() if has_bad_port and not written.get("smtp") else _in_password(kind, arguments)


def _in_password(kind: Any, arguments: dict[str, Any]) -> Text | None:
    user = arguments.get("user") or ""
    written = arguments.get("password") or ""
    password = unquote(written)
    if password != written and ("\N{REPLACEMENT CHARACTER}" in password or not password.isprintable()):
        return words.URL_PERCENT_MISREAD()
    if kind.__name__ == MAIL and user and password and not (unquote(user) + password).isascii():
        return words.URL_MAIL_LOGIN_NOT_ASCII()
    return None


def doubt_about_login(kind: Any, url: str) -> Text | None:
    if not _has_login_and_host(kind, url):
        return None
    login, host, rest = _split(url)
    password = login.partition(":")[2]
    codes = re.findall(r"%([0-9A-Fa-f]{2})?", password)
    if any(not code or chr(int(code, 16)) in _NEVER_ESCAPED for code in codes):
        return words.URL_PERCENT_MISREAD()
    has_odd_host = ":" in login + host and not re.search(r"[.\[]|^localhost", host)
    is_followed_by_host = re.match(r"/[^?]*@[^?/]*\?(.*&)?to=", rest)
    return words.URL_LOGIN_MAY_BE_CUT() if has_odd_host and is_followed_by_host else None


def in_recipients(plugin: NotifyBase, arguments: dict[str, Any]) -> Text | None:
    service = type(plugin).__name__
    lists = recipient_lists(plugin)
    if not lists or any(lists.values()):
        return None
    if service == TELEGRAM and "detect" in arguments["qsd"] and arguments["detect_owner"]:
        return None  # it is asked to look for whoever has written to the bot
    if service in _NO_RECIPIENT:
        return _NO_RECIPIENT[service]()
    if plugin.templates and all("{targets}" in template for template in plugin.templates):
        return words.URL_PHONE_NUMBER() if is_sms(plugin) else words.URL_NO_RECIPIENT()
    return None


def doubt_about_recipients(kind: Any, arguments: dict[str, Any], apprises_warnings: list[str]) -> Text | None:
    is_left_out = any(re.search(r"^Drop\w+ invalid|invalid and will be ignored", each) for each in apprises_warnings)
    if kind.__name__ == MAIL:  # beside a good address, Apprise passes over a bad one without a word
        lists = (re.sub(r'"[^"]*"', "", arguments["qsd"].get(key, "")) for key in ("to", "cc", "bcc"))
        entries = (entry for each in lists for entry in each.split(",") if entry.strip())
        is_left_out |= any(not re.search(r"\w@\w[\w-]*\.\w|@localhost", entry) for entry in entries)
    return words.URL_RECIPIENT_LEFT_OUT() if is_left_out else None
