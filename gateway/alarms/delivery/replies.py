"""Reads the tokens that ntfy's buttons post to the second topic.

The reading lasts as long as the daemon. So it is done there, with Python's own client in a thread, and not in a job,
which would take megabytes for each topic.
"""

import asyncio
import contextlib
import json
import os
import re
import select
import socket
import ssl
import urllib.error
import urllib.request
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace
from functools import cache, partial
from http.client import HTTPException, HTTPResponse
from typing import Any, NamedTuple

from gateway.alarms.delivery.causes import from_answer, from_error
from gateway.alarms.delivery.message import NTFY_DOUBTFUL_STATUS, Address, DeliveryOutcome, NtfyTopic, retry_wait
from gateway.alarms.delivery.tokens import looks_like_token
from gateway.system.tasks import in_thread
from gateway.translation.phrases import delivery as phrases
from gateway.translation.text import Text

_READ_TIMEOUT = 120.0  # The server sends a keepalive every 45 s.
_RETRY_AFTER = (1.0, 2.0, 5.0, 10.0, 30.0)
_RETRY_WHEN_REFUSED = 300.0  # The server bans a host that keeps failing to log in.
_FAILURES_BEFORE_REPORT = 3  # A server's restart is not worth a warning.
_STABLE_AFTER = 10.0  # A connection that ends sooner counts as one more failure in a row.
# The pauses keep a flood from the processor. It is read at no more than about 1,500 posts a second.
_CHUNK_BYTES = 16384
_SHORTEST_PAUSE = 0.01
_BYTES_PER_SECOND = 200_000
_LONGEST_LINE = 16384
_REMEMBERED_TOKENS = 1000  # So many tokens are remembered, so that each is yielded once.


class _NtfyEvent(NamedTuple):
    """One line of the server's stream."""

    kind: str
    id: str
    message: str


async def read_replies(address: Address, report: Callable[[Text | None], None]) -> AsyncGenerator[str, None]:
    """Yields each post that has the shape of a token, beginning with all that the server still keeps. It never ends.

    `report` is called with the reason why the topic cannot be read, and with None when it can again.
    """
    assert address.replies
    since = "all"
    failures = 0
    clock = asyncio.get_running_loop().time
    seen: dict[int, None] = {}
    while True:
        began = clock()
        try:
            async with contextlib.aclosing(_events(address.replies, f"since={since}")) as events:
                async for event in events:
                    if event.kind in ("open", "keepalive"):
                        report(None)
                    if event.kind != "message":
                        continue
                    # If the server has forgotten this id, it sends all that it keeps.
                    if re.fullmatch(r"\w{12}", event.id, re.ASCII):
                        since = event.id
                    if not looks_like_token(event.message) or hash(event.message) in seen:
                        continue
                    seen[hash(event.message)] = None
                    if len(seen) > _REMEMBERED_TOKENS:
                        del seen[next(iter(seen))]
                    yield event.message
            outcome = DeliveryOutcome(phrases.CONNECTION_CLOSED())
        except (OSError, HTTPException, ValueError) as error:
            outcome = outcome_of(error)
        failures = 1 if clock() - began > _STABLE_AFTER else failures + 1
        if outcome.is_final or failures >= _FAILURES_BEFORE_REPORT:
            report(_why_unread(outcome))
        usual = _RETRY_WHEN_REFUSED if outcome.is_final else retry_wait(_RETRY_AFTER, failures)
        await asyncio.sleep(max(usual, outcome.retry_after or 0))


async def try_reply_channel(replies: NtfyTopic) -> Text | None:
    """Posts as a phone does, with no login, and reads as the gateway does. Returns the failure, if there is one."""
    try:
        with await in_thread(lambda: open_topic(replies._replace(authorization=None), "?cache=no", b"test")):
            pass
    except (OSError, HTTPException, ValueError) as error:
        if isinstance(error, urllib.error.HTTPError) and error.code in (401, 403):
            return phrases.BUTTON_FORBIDDEN()
    try:
        with await in_thread(lambda: open_topic(replies, "/json?poll=1&since=1s")):
            return None
    except (OSError, HTTPException, ValueError) as error:
        return _why_unread(outcome_of(error))


def _why_unread(outcome: DeliveryOutcome) -> Text:
    assert outcome.failure
    if outcome.is_unauthorized:
        return phrases.REPLIES_FORBIDDEN()
    return phrases.REPLIES_UNREAD(cause=phrases.NO_ANSWER() if outcome.may_have_arrived else outcome.failure)


def outcome_of(error: Exception) -> DeliveryOutcome:
    if isinstance(error, urllib.error.HTTPError):
        with error:
            headers: Any = error.headers
            outcome = from_answer(error.code, headers, "")
        # A proxy answers 404 while the server behind it restarts.
        return replace(outcome, is_final=error.code in (401, 403))
    return from_error(error)


async def _events(replies: NtfyTopic, query: str) -> AsyncGenerator[_NtfyEvent, None]:
    response = await in_thread(lambda: open_topic(replies, f"/json?{query}"))
    with socket.socket(fileno=os.dup(response.fileno())) as connection:
        try:
            partial_line = b""
            while chunk := await in_thread(lambda: _read_chunk(response, connection)):
                *lines, partial_line = (partial_line + chunk).split(b"\n")
                partial_line = partial_line[:_LONGEST_LINE]
                for line in lines:
                    if event := _parse(line):
                        yield event
                await asyncio.sleep(max(_SHORTEST_PAUSE, len(chunk) / _BYTES_PER_SECOND))
        finally:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)  # This wakes the thread, which holds the response's lock.
            await in_thread(lambda: _close(response))


def _read_chunk(response: HTTPResponse, connection: socket.socket) -> bytes:
    """Waits for one post, and also takes those that have piled up behind it."""
    arrivals = select.poll()
    arrivals.register(connection, select.POLLIN)
    chunk = response.read1(_CHUNK_BYTES)
    more = chunk
    while more and len(chunk) < _CHUNK_BYTES and arrivals.poll(0):
        more = response.read1(_CHUNK_BYTES)
        chunk += more
    return chunk


def _parse(line: bytes) -> _NtfyEvent | None:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(line), dict):
            return _NtfyEvent(str(fields.get("event")), str(fields.get("id")), str(fields.get("message")))
    return None


def _close(response: HTTPResponse) -> None:
    with contextlib.suppress(Exception):  # The reading thread may be closing it too.
        response.close()


def open_topic(
    replies: NtfyTopic,
    rest: str,
    data: bytes | None = None,
    *,
    headers: dict[str, str] | None = None,
    method: str | None = None,
    timeout: float = _READ_TIMEOUT,
) -> HTTPResponse:
    """Makes a request to the topic's URL, with `rest` added to it."""
    all_headers = {"User-Agent": "pego-gateway"} | (headers or {})
    request = urllib.request.Request(replies.url + rest, data, all_headers, method=method)
    if replies.authorization:
        request.add_unredirected_header("Authorization", replies.authorization)
    # Plain HTTP gets a context too, since urllib would otherwise load the system's certificates.
    context = _tls(replies.trusted, replies.url.startswith("https:"))
    return open_request(request, timeout, context)


def open_request(request: urllib.request.Request, timeout: float, context: ssl.SSLContext | None) -> HTTPResponse:
    """Makes a request to an ntfy server, and makes it once more if the server's refusal may be false."""
    send: Callable[[], HTTPResponse] = partial(urllib.request.urlopen, request, timeout=timeout, context=context)
    try:
        return send()
    except urllib.error.HTTPError as error:
        if error.code != NTFY_DOUBTFUL_STATUS:
            raise
        error.close()
    return send()


@cache
def _tls(trusted: str | None, is_used: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if trusted is None:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    elif is_used and os.path.isdir(trusted):
        context.load_verify_locations(capath=trusted)
    elif is_used:
        context.load_verify_locations(cafile=trusted)
    return context
