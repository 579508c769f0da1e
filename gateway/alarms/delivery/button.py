"""The button on a message of ntfy. It posts a token to a second topic on the same server, which the gateway reads."""

import base64
import hashlib
import json
import os
from typing import Any

from requests.utils import DEFAULT_CA_BUNDLE_PATH

from gateway.alarms.delivery.message import ReplyTopic

_SUFFIX = "-ack"
_LONGEST_TOPIC = 64
_MOST_ACTIONS = 3  # ntfy refuses a message with more


def reply_topic(ntfy: Any, topic: str) -> ReplyTopic:
    """Its name follows from the first topic's, so that the server's admin can grant it. It needs no secrecy."""
    if len(topic + _SUFFIX) > _LONGEST_TOPIC:
        topic = topic[:40] + hashlib.sha256(topic.encode()).hexdigest()[:20]
    server = ntfy.cloud_notify_url
    if ntfy.mode == "private":
        server = f"{'https' if ntfy.secure else 'http'}://{ntfy.host}{f':{ntfy.port}' if ntfy.port else ''}"
    authorization = None
    if ntfy.auth == "token":
        authorization = f"Bearer {ntfy.token}"
    elif ntfy.user:
        authorization = "Basic " + base64.b64encode(f"{ntfy.user}:{ntfy.password or ''}".encode()).decode()
    # The certificates that the message's own way trusts.
    trusted = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE") or DEFAULT_CA_BUNDLE_PATH
    return ReplyTopic(f"{server}/{topic}{_SUFFIX}", authorization, trusted if ntfy.verify_certificate else None)


def has_room_for_button(written: str | None) -> bool:
    """Beside the actions that the URL has of its own."""
    own = _json_actions(written or "[]")
    return len(own if own is not None else str(written).strip(" ;").split(";")) < _MOST_ACTIONS


def actions_header(written: str | None, replies: ReplyTopic, label: str, token: str) -> str:
    """The button has no login, because all who read the first topic would learn it. A header must be ASCII."""
    if (own := _json_actions(written or "[]")) is not None:
        return json.dumps([{"action": "http", "label": label, "url": replies.url, "body": token, "clear": True}, *own])
    quoted = label.replace('"', "'")
    actions = f'http, "{quoted}", {replies.url}, body={token}, clear=true; {written}'
    return f"=?UTF-8?B?{base64.b64encode(actions.encode()).decode()}?="


def _json_actions(written: str) -> list[Any] | None:
    try:
        actions = json.loads(written)
    except ValueError:
        return None
    return actions if isinstance(actions, list) else None
