"""Reads a URL, and sends one message to one of its addresses. It blocks and loads Apprise, so only jobs use it."""

import contextlib
import mimetypes
import os
from dataclasses import replace
from functools import partial
from typing import Literal
from urllib.parse import urlsplit

import requests
from apprise import Apprise, AppriseAttachment, NotifyBase, NotifyFormat
from apprise.attachment.memory import AttachMemory

from gateway.alarms.delivery import mistakes, ntfy_button, plugins, services, shared_tls
from gateway.alarms.delivery.causes import from_answer, from_error
from gateway.alarms.delivery.lengths import spell_for_sms
from gateway.alarms.delivery.message import (
    NTFY_DOUBTFUL_STATUS,
    TIMEOUT,
    Address,
    DeliveryOutcome,
    Inspection,
    Notification,
    identity_of,
)
from gateway.alarms.delivery.monitoring import monitoring
from gateway.alarms.delivery.plugins import PluginArguments
from gateway.errors import BadInput
from gateway.system.hosts import is_private
from gateway.translation.phrases import delivery as phrases

_CONNECT_TIMEOUT = 10.0
_LINK_ARGUMENTS: dict[str, Literal["click", "supplemental_url"]] = {
    services.NTFY: "click",
    services.PUSHOVER: "supplemental_url",
}

shared_tls.use_for_all_requests()


def inspect_url(url: str) -> Inspection:
    """Returns the URL's addresses, and sends nothing. Raises `BadInput` for a URL that cannot work."""
    with monitoring():
        found = plugins.find_plugin(url) if "://" in url else None
    if not found:
        raise BadInput(phrases.URL_OF_NO_SERVICE())
    kind = plugins.plugin_class(found)
    arguments: PluginArguments = {}
    plugin = None
    if not kind.enabled:
        raise BadInput(phrases.URL_NEEDS_PACKAGE())
    with monitoring() as monitor, contextlib.suppress(Exception):  # Each plugin fails in a way of its own.
        arguments = plugins.parse(kind, url)
        plugin = plugins.make(kind, arguments) if arguments else None
    if mistake := mistakes.in_login(kind, url, arguments):
        raise BadInput(mistake)
    if plugin is None:
        raise BadInput(mistakes.doubt_about_login(kind, url) or mistakes.unreadable(kind))
    if mistake := mistakes.in_recipients(plugin, arguments):
        raise BadInput(mistake)
    warning = mistakes.doubt_about_login(kind, url) or mistakes.doubt_about_recipients(
        kind, arguments, monitor.warnings
    )
    return Inspection(_addresses(url, found, plugin, arguments), warning)


def _addresses(url: str, found: str, plugin: NotifyBase, arguments: PluginArguments) -> list[Address]:
    service = type(plugin).__name__
    common = Address(
        number=1,
        identity=identity_of(url),
        longest_title=max(0, int(plugin.title_maxlen)),
        longest_body=services.longest_body(plugin),
        has_button=service == services.NTFY and ntfy_button.has_room_for_button(arguments.get("actions")),
        takes_files=services.takes_files(plugin),
        unit=services.unit(plugin),
        title_counts=bool(plugin.overflow_amalgamate_title),
        has_link_field=service in _LINK_ARGUMENTS and not arguments.get(_LINK_ARGUMENTS[service]),
        plugin=found,
        is_mail=plugins.is_mail(type(plugin)),
        quota_name=ntfy_button.quota_name(plugin) if service == services.NTFY else None,
    )
    addresses = []
    for number, recipient in enumerate(plugins.recipients(plugin, url), 1):
        replies = ntfy_button.reply_topic(plugin, str(recipient.entry)) if common.has_button else None
        topic = ntfy_button.topic_at(plugin, str(recipient.entry)) if service == services.NTFY else None
        identity = identity_of(url, recipient.entry)
        addresses.append(replace(common, number=number, identity=identity, topic=topic, replies=replies))
    return addresses or [common]


def deliver(url: str, address: Address, notification: Notification, timeout: float = TIMEOUT) -> DeliveryOutcome:
    if notification.attachment and not address.takes_files:
        return DeliveryOutcome(phrases.TAKES_NO_FILES(), is_final=True)
    try:
        attachment = _attachment(notification.attachment) if notification.attachment else None
    except OSError:
        return DeliveryOutcome(phrases.FILE_UNREADABLE())
    if address.plugin.endswith(f":{services.NTFY}"):
        address, notification = _without_private_click(address, notification)
    notification = address.shorten(notification)
    title = " ".join(notification.title.split())
    body = address.whole_body(notification)
    with monitoring() as monitor:
        try:
            plugin = plugin_for(url, address, notification, timeout)
            is_ntfy = type(plugin).__name__ == services.NTFY
            if is_ntfy:
                ntfy_button.encode_login(plugin)
            if address.unit == "sms":
                title = spell_for_sms(title)
                body = spell_for_sms(body)
            if plugin.body_max_line_count:  # Apprise would drop the further lines.
                body = body.replace("\n", " ")
            # Apprise escapes plain text. A plugin that is called directly may not: Telegram's does not.
            sending = Apprise(plugin, asset=plugin.asset)
            send = partial(
                sending.notify, body or title, title, notification.severity, NotifyFormat.TEXT, attach=attachment
            )
            is_sent = send()
            if is_ntfy and monitor.status == NTFY_DOUBTFUL_STATUS:
                is_sent = send()
            if is_sent and not monitor.is_lost_in_redirect:
                return DeliveryOutcome()
        except Exception as error:
            monitor.record_error(error)
        return monitor.failure()


def _without_private_click(address: Address, notification: Notification) -> tuple[Address, Notification]:
    """Keeps a private link out of ntfy's `click`. Away from the shop, a tap would open nothing and remove the message.

    The button does what the link does, and works anywhere. A message without one gets the link as its last line.
    """
    if not notification.link or not is_private(urlsplit(notification.link).hostname or ""):
        return address, notification
    if notification.button and address.replies:
        return address, replace(notification, link=None)
    return replace(address, has_link_field=False), notification


def plugin_for(url: str, address: Address, notification: Notification, timeout: float) -> NotifyBase:
    """Returns the plugin that sends this message to this address alone."""
    kind = plugins.plugin_class(address.plugin)
    written = plugins.parse(kind, url).get("qsd", {})
    arguments = plugins.parse(kind, url, services.priority_parameters(kind.__name__, notification.urgency, written))
    if notification.link and address.has_link_field:
        arguments[_LINK_ARGUMENTS[kind.__name__]] = notification.link
    if notification.button and address.replies:
        arguments["actions"] = ntfy_button.actions_header(
            arguments.get("actions"), address.replies, *notification.button
        )
    if kind.__name__ == services.NTFY and not written.keys() & {"image", "avatar_url"}:
        arguments["include_image"] = False  # Each phone would fetch Apprise's icon from GitHub.
    plugin = plugins.make(kind, arguments)
    if len(recipients := plugins.recipients(plugin, url)) > 1:
        plugins.narrow(plugin, recipients[address.number - 1])
    # Apprise gives up after 4 s, when a slow service has long taken the message. Mail has one timeout for all steps.
    plugin.socket_read_timeout = max(timeout, plugin.socket_read_timeout if "rto" in written else 0)
    connecting = timeout if plugins.is_mail(kind) else min(timeout, _CONNECT_TIMEOUT)
    plugin.socket_connect_timeout = max(connecting, plugin.socket_connect_timeout if "cto" in written else 0)
    return plugin


def _attachment(path: str) -> AppriseAttachment:
    """Reads the file into memory, since Apprise would take a path for a URL."""
    with open(path, "rb") as file:
        content = file.read()
    kind = mimetypes.guess_type(os.path.basename(path))[0] or "application/octet-stream"
    in_memory = AttachMemory(content, os.path.basename(path), kind)  # type: ignore[no-untyped-call]
    return AppriseAttachment(in_memory)


def call(url: str, timeout: float = TIMEOUT) -> DeliveryOutcome:
    """Fetches a web address, as the heartbeat does."""
    try:
        answer = requests.get(url, timeout=(min(timeout, _CONNECT_TIMEOUT), timeout), stream=True)
    except Exception as error:
        outcome = from_error(error, is_apprise_url=False)
        return DeliveryOutcome(phrases.NO_ANSWER()) if outcome.may_have_arrived else outcome
    with answer:
        return DeliveryOutcome() if answer.ok else from_answer(answer.status_code, answer.headers, "")
