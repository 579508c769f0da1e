"""A message, a recipient's address and the outcome of sending. The daemon imports this, so it imports little."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from gateway.alarms.delivery.lengths import Unit, cut, is_within
from gateway.translation.text import Text

TIMEOUT = 45.0  # An answer may take so many seconds. Giving up sooner would send copies to a slow service.

Severity = Literal["failure", "warning", "success", "info"]  # Apprise chooses a colour or an icon by it.
Urgency = Literal["emergency", "urgent", "quiet"]
SENT_AT_ONCE_TO_A_URL = 4  # A URL may have hundreds of addresses, and a server limits its connections.
# ntfy keeps one current user for each IP address. When two requests from there overlap, it may judge one as the other's
# or as nobody's, and forbid it. So a request that gets this status is made once more. A wrong password gets 401.
NTFY_DOUBTFUL_STATUS = 403


@dataclass(frozen=True)
class Notification:
    """One message, worded and ready to send."""

    title: str
    body: str
    severity: Severity
    urgency: Urgency
    button: tuple[str, str] | None = field(default=None, repr=False)  # These are its label and its token.
    link: str | None = field(default=None, repr=False)
    attachment: str | None = None  # This is the path of a file.


class NtfyTopic(NamedTuple):
    """A topic on an ntfy server, with what the daemon needs to reach it by itself."""

    url: str
    authorization: str | None
    trusted: str | None  # This file or folder has the certificates to trust. It is None if the URL turns the check off.


@dataclass(frozen=True)
class Address:
    """One of the recipients within a URL."""

    number: int  # The numbers start at 1, in the order of the URL.
    identity: str  # The identity is stable across restarts, and reveals nothing of the URL.
    longest_title: int = 250  # This is 0 if the service has no titles. The title is then the body's first line.
    longest_body: int = 32768
    has_button: bool = False
    takes_files: bool = False
    unit: Unit = "characters"
    title_counts: bool = False  # The title counts toward the length of the body.
    has_link_field: bool = False  # Without such a field, a link is the body's last line.
    plugin: str = ""  # This class of Apprise serves the address.
    is_mail: bool = False
    # Addresses with the same name here share a daily quota of messages. It reveals nothing of the URL.
    quota_name: str | None = None
    topic: NtfyTopic | None = field(default=None, repr=False)  # Only ntfy has these two.
    replies: NtfyTopic | None = field(default=None, repr=False)

    def whole_body(self, notification: Notification) -> str:
        is_link_a_line = notification.link and not self.has_link_field
        return f"{notification.body}\n{notification.link}" if is_link_a_line else notification.body

    def fits(self, notification: Notification) -> bool:
        if self.longest_title and not is_within(notification.title, self.longest_title, "characters"):
            return False
        counted = self.whole_body(notification)
        if notification.title and (self.title_counts or not self.longest_title):
            counted = f"{notification.title}\r\n{counted}"
        return is_within(counted, self.longest_body, self.unit)

    def shorten(self, notification: Notification) -> Notification:
        """Cuts a message that does not fit, as a last resort: its link goes first, then the ends of its text."""
        title = notification.title
        while self.longest_title and not is_within(title, self.longest_title, "characters"):
            title = cut(title, min(self.longest_title, len(title) - 1))
        if self.fits(short := replace(notification, title=title)):
            return short
        short = replace(short, link=short.link if self.has_link_field else None)
        if not self.fits(short) and (self.title_counts or not self.longest_title):
            short = replace(short, title=cut(title, self.longest_body // 3))
        short = replace(short, body=cut(short.body, self.longest_body))
        while not self.fits(short):
            if len(short.body) > len(short.title):
                short = replace(short, body=cut(short.body, len(short.body) * 49 // 50))
            else:
                short = replace(short, title=cut(short.title, len(short.title) - 1))
        return short


def identity_of(url: str, recipient: object = None) -> str:
    """Returns a hash of a recipient. It is stored, so it leaves out the password, which could be guessed from it."""
    public = re.sub(r"(://[^:/?@]*:)[^/?]*@|([?&]pass(?:word)?=)[^&]*", r"\1\2", url.strip())
    return hashlib.sha256(f"{public} {recipient}".encode(errors="replace")).hexdigest()[:16]


class Inspection(NamedTuple):
    """The result of reading a URL."""

    addresses: list[Address]
    warning: Text | None  # The URL can work, but probably not as it was meant.


@dataclass(frozen=True)
class DeliveryOutcome:
    """The result of one try to send. It is a success if it has no `failure`."""

    failure: Text | None = None
    retry_after: float | None = None  # The service wants no message for so many seconds.
    is_final: bool = False  # The message will be refused again until a person mends something.
    may_have_arrived: bool = False  # A quick retry may then make a copy.
    is_unauthorized: bool = False  # A web server has refused the login, or the right to do this.
    is_about_recipient: bool = False  # A mail server has refused this address, and may take the URL's others.
    is_unreachable: bool = False  # No connection came about, so the URL's other addresses would fail too.


def retry_wait(waits: Sequence[float], failures: int) -> float:
    """Returns the wait after so many failures in a row. The last of the `waits` applies to all later failures."""
    return waits[min(failures, len(waits)) - 1]


class Quota(NamedTuple):
    """A server's daily limit of messages. It is renewed at midnight UTC."""

    limit: int
    remaining: int | None  # None means that the server does not tell.


class ProbeResult(NamedTuple):
    """The result of reaching a URL's server without sending a message. It is a success if it has no `failure`."""

    failure: Text | None = None
    is_final: bool = False  # The probe will fail again until a person mends something.
    quota: Quota | None = None
