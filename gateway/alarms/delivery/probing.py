"""Finds out whether a URL's server can be reached, and never sends a message. It blocks, so only jobs use it.

A failed probe raises a warning. So an answer that leaves a doubt counts as a success.
"""

import contextlib
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import requests
from apprise import NotifyBase
from requests.adapters import HTTPAdapter

from gateway.alarms.delivery import ntfy_button, plugins, posting, services
from gateway.alarms.delivery.causes import from_answer, from_error
from gateway.alarms.delivery.message import (
    NTFY_DOUBTFUL_STATUS,
    TIMEOUT,
    Address,
    DeliveryOutcome,
    Notification,
    ProbeResult,
    Quota,
)
from gateway.alarms.delivery.monitoring import RequestHeldBack, monitoring
from gateway.translation.phrases import delivery as phrases

_SERVER_IS_DOWN = (502, 503, 504)  # A proxy answers so for the server behind it.
_NTFY_SH_QUOTA = Quota(250, None)
_TOO_MANY_FAILED_LOGINS = '"code":42909'  # ntfy then refuses every login from this IP address for a while.
_FORBIDDEN_BY_NTFY = '"code":40301'
# ntfy checks the right to publish first, then these values, and counts a message only after that.
_INVALID_FOR_NTFY: dict[str, int | str] = {"priority": 99, "delay": "invalid"}
_NTFY_RIGHT_TIMEOUT = 3.0  # The server has just answered, and several such requests must fit in the job's deadline.
_MOST_RECIPIENTS_TRIED = 5  # A mail server slows down or bans a client that names many wrong addresses.
_NEVER_SENT = Notification("", "probe", "info", "quiet")


def probe(url: str, address: Address, timeout: float = TIMEOUT) -> ProbeResult:
    with monitoring(holds_requests_back=True):
        plugin = posting.plugin_for(url, address, _NEVER_SENT, timeout)
    if type(plugin).__name__ == services.NTFY:
        return _probe_ntfy(plugin, _all_recipients(type(plugin), url))
    if plugins.is_mail(type(plugin)):
        return _probe_mail(plugin, _all_recipients(type(plugin), url))
    return _probe_origin(plugin)


def _all_recipients(kind: type[NotifyBase], url: str) -> list[Any]:
    """A probe's failure counts for the whole URL, so the refusal of one recipient is not enough for it."""
    with monitoring(holds_requests_back=True):
        plugin = plugins.make(kind, plugins.parse(kind, url))
    return [recipient.entry for recipient in plugins.recipients(plugin, url)]


def _result_of(outcome: DeliveryOutcome) -> ProbeResult:
    return ProbeResult(phrases.NO_ANSWER() if outcome.may_have_arrived else outcome.failure, outcome.is_final)


def _probe_mail(mail: Any, recipients: list[tuple[object, str]]) -> ProbeResult:
    """Logs in, and names the sender and the recipients, since only then does a server ask for a missing login."""
    from gateway.alarms.delivery.mail_connection import MailConnection

    tried = [address for _, address in recipients[:_MOST_RECIPIENTS_TRIED]]
    try:
        with MailConnection.of(mail) as connection:
            refusal = connection.try_envelope(mail.from_addr[1], tried)
    except OSError as error:
        return _result_of(from_error(error))
    if not refusal:
        return ProbeResult()
    outcome = from_error(refusal)
    if outcome.is_about_recipient and len(tried) < len(recipients):
        return ProbeResult()
    return _result_of(replace(outcome, is_final=True))


def _probe_ntfy(ntfy: Any, topics: list[str]) -> ProbeResult:
    """Asks for the account, which checks the login and has the daily quota, and then for the right to publish."""
    authorization = ntfy_button.authorization(ntfy)
    known_quota = _NTFY_SH_QUOTA if ntfy_button.is_ntfy_sh(ntfy) and not authorization else None
    try:
        answer = requests.get(
            f"{ntfy_button.server_url(ntfy)}/v1/account",
            headers={"Authorization": authorization} if authorization else {},
            verify=ntfy.verify_certificate,
            timeout=ntfy.request_timeout,
            allow_redirects=False,
        )
    except OSError as error:
        return _result_of(from_error(error))._replace(quota=known_quota)
    is_login_refused = authorization and (answer.status_code == 401 or _TOO_MANY_FAILED_LOGINS in answer.text)
    if is_login_refused or answer.status_code in _SERVER_IS_DOWN:
        return _result_of(from_answer(answer.status_code, answer.headers, ""))._replace(quota=known_quota)
    # Only ntfy itself tells a quota. A server that imitates it might publish an invalid message.
    if not (quota := _quota_in(answer)):
        return ProbeResult(quota=known_quota)
    if len(topics) <= _MOST_RECIPIENTS_TRIED and all(_is_forbidden(ntfy, topic) for topic in topics):
        return ProbeResult(phrases.NTFY_FORBIDDEN(), is_final=True, quota=quota)
    return ProbeResult(quota=quota)


def _is_forbidden(ntfy: Any, topic: str) -> bool:
    """Checks if ntfy forbids publishing to a topic, with a request that it refuses in any case."""
    authorization = ntfy_button.authorization(ntfy)
    post = partial(
        requests.post,
        ntfy_button.server_url(ntfy),
        json={"topic": topic, **_INVALID_FOR_NTFY},
        headers={"Authorization": authorization} if authorization else {},
        verify=ntfy.verify_certificate,
        timeout=_NTFY_RIGHT_TIMEOUT,
        allow_redirects=False,
    )
    try:
        answer = post()
        if answer.status_code == NTFY_DOUBTFUL_STATUS:
            answer = post()
    except OSError:
        return False
    return _FORBIDDEN_BY_NTFY in answer.text


def _quota_in(answer: requests.Response) -> Quota | None:
    with contextlib.suppress(ValueError):
        match answer.json():
            case {"limits": {"messages": int(limit)}, "stats": {"messages_remaining": int(remaining)}} if limit > 0:
                return Quota(limit, max(0, remaining))
    return None


def _probe_origin(plugin: NotifyBase) -> ProbeResult:
    """Connects as a message would, with its TLS handshake, and sends no request.

    Any request could set off a hook, and a reverse proxy may refuse all paths but the hook's.
    """
    held = _first_request(plugin)
    if not held or held.uses_proxy:
        return ProbeResult()
    try:
        with contextlib.closing(HTTPAdapter()) as adapter:
            pool = adapter.poolmanager.connection_from_url(held.url)
            adapter.cert_verify(pool, held.url, held.verify, held.cert)
            with contextlib.closing(pool._new_conn()) as connection:  # urllib3 has no public way to only connect.
                connection.timeout = plugin.socket_connect_timeout
                connection.connect()
    except Exception as error:  # The errors of urllib3 are no `OSError`.
        return _result_of(from_error(error))
    return ProbeResult()


def _first_request(plugin: NotifyBase) -> RequestHeldBack | None:
    """Lets the plugin begin to send, and stops it at its first request."""
    if not sends_with_requests(type(plugin)):
        return None
    try:
        with monitoring(holds_requests_back=True), contextlib.suppress(Exception):
            plugin.notify(body=_NEVER_SENT.body)
    except RequestHeldBack as held:
        return held
    return None


def sends_with_requests(kind: type[NotifyBase]) -> bool:
    """Checks if a plugin can be stopped before it sends. Any other would really send, over a socket of its own."""
    return getattr(sys.modules[kind.send.__module__], "requests", None) is requests
