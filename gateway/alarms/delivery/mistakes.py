"""Finds the mistakes in a URL. A URL is refused only if no message could ever arrive; the rest get a warning."""

import re
import string
from urllib.parse import unquote

from apprise import NotifyBase

from gateway.alarms.delivery.plugins import PluginArguments, recipient_lists
from gateway.alarms.delivery.services import MAIL, NTFY, PUSHOVER, TELEGRAM, is_sms
from gateway.translation.phrases import delivery as phrases
from gateway.translation.text import Text

_UNREADABLE = {MAIL: phrases.URL_MAIL_FORM, TELEGRAM: phrases.URL_TELEGRAM_TOKEN, NTFY: phrases.URL_NTFY_TOPIC}
_NO_RECIPIENT = {
    MAIL: phrases.URL_MAIL_RECIPIENT,
    TELEGRAM: phrases.URL_TELEGRAM_CHAT,
    NTFY: phrases.URL_NTFY_TOPIC,
    PUSHOVER: phrases.URL_NO_RECIPIENT,
}
_NEVER_ESCAPED = frozenset(string.ascii_letters + string.digits)


def unreadable(kind: type[NotifyBase]) -> Text:
    """Returns the refusal of a URL that its plugin cannot read."""
    return _UNREADABLE.get(kind.__name__, phrases.URL_UNREADABLE)()


def _split(url: str) -> tuple[str, str, str]:
    """Returns the login, the host with its port, and the rest, as any reader of URLs divides them."""
    after_scheme = url.strip().partition("://")[2]
    authority = re.split(r"[/?#]", after_scheme)[0]
    login, _, host = authority.rpartition("@")
    return login, host, after_scheme[len(authority) :]


def _has_login_and_host(kind: type[NotifyBase], url: str) -> bool:
    """Checks for the form `user:password@host`. Other services put tokens or addresses there, by their own rules."""
    templates: tuple[str, ...] = kind.templates
    takes_login = any("{user}:{password}@{host}" in template for template in templates)
    return takes_login and not url.strip().lower().startswith("http")


def in_login(kind: type[NotifyBase], url: str, arguments: PluginArguments) -> Text | None:
    """Returns the mistake in the URL's login or port, if it has one."""
    if not _has_login_and_host(kind, url):
        return None
    login, host, rest = _split(url)
    port = re.sub(r"^\[.*\]", "", host).partition(":")[2]
    has_bad_port = bool(port) and not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65536)
    query = arguments.get("qsd", {})
    if "password" in query or "pass" in query:
        return _in_password(kind, arguments)
    # A sign that is not escaped ends the password early, which shows in one of three ways.
    is_password_misread = re.search(r"[@]|:.*:", login) and arguments.get("password") != login.partition(":")[2]
    is_password_taken_for_port = (has_bad_port or host.endswith(":")) and "@" in rest
    is_host_after_sign = ":" in login + host and re.match(r"[^?]*(?<!/)#[^?]*@|[^?]*\?[^=&]*@", rest)
    if is_password_misread or is_password_taken_for_port or is_host_after_sign:
        return phrases.URL_LOGIN_NOT_ESCAPED()
    if has_bad_port and not query.get("smtp"):
        return phrases.URL_BAD_PORT()
    return _in_password(kind, arguments)


def _in_password(kind: type[NotifyBase], arguments: PluginArguments) -> Text | None:
    user = arguments.get("user") or ""
    written = arguments.get("password") or ""
    password = unquote(written)
    if password != written and ("\N{REPLACEMENT CHARACTER}" in password or not password.isprintable()):
        return phrases.URL_PERCENT_MISREAD()
    if kind.__name__ == MAIL and user and password and not (unquote(user) + password).isascii():
        return phrases.URL_MAIL_LOGIN_NOT_ASCII()
    return None


def doubt_about_login(kind: type[NotifyBase], url: str) -> Text | None:
    """Returns a warning if the login may be read otherwise than it was meant."""
    if not _has_login_and_host(kind, url):
        return None
    login, host, rest = _split(url)
    password = login.partition(":")[2]
    codes = re.findall(r"%([0-9A-Fa-f]{2})?", password)
    if any(not code or chr(int(code, 16)) in _NEVER_ESCAPED for code in codes):
        return phrases.URL_PERCENT_MISREAD()
    has_odd_host = ":" in login + host and not re.search(r"[.\[]|^localhost", host)
    is_followed_by_host = re.match(r"/[^?]*@[^?/]*\?(.*&)?to=", rest)
    return phrases.URL_LOGIN_MAY_BE_CUT() if has_odd_host and is_followed_by_host else None


def in_recipients(plugin: NotifyBase, arguments: PluginArguments) -> Text | None:
    """Returns the mistake of a URL that needs a recipient and has none."""
    service = type(plugin).__name__
    lists = recipient_lists(plugin)
    if not lists or any(lists.values()):
        return None
    if service == TELEGRAM and "detect" in arguments["qsd"] and arguments["detect_owner"]:
        return None  # The URL asks the plugin to look for whoever has written to the bot.
    if service in _NO_RECIPIENT:
        return _NO_RECIPIENT[service]()
    if plugin.templates and all("{targets}" in template for template in plugin.templates):
        return phrases.URL_PHONE_NUMBER() if is_sms(plugin) else phrases.URL_NO_RECIPIENT()
    return None


def doubt_about_recipients(
    kind: type[NotifyBase], arguments: PluginArguments, apprise_warnings: list[str]
) -> Text | None:
    """Returns a warning if Apprise has left out one of the URL's recipients."""
    is_left_out = any(re.search(r"^Drop\w+ invalid|invalid and will be ignored", each) for each in apprise_warnings)
    if kind.__name__ == MAIL:  # Beside a good address, Apprise skips a bad one with no warning.
        lists = (re.sub(r'"[^"]*"', "", arguments["qsd"].get(key, "")) for key in ("to", "cc", "bcc"))
        entries = (entry for each in lists for entry in each.split(",") if entry.strip())
        is_left_out |= any(not re.search(r"\w@\w[\w-]*\.\w|@localhost", entry) for entry in entries)
    return phrases.URL_RECIPIENT_LEFT_OUT() if is_left_out else None
