"""The screen that lists the recipients, adds a phone or another recipient, and sets the heartbeat."""

import math
import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from aiohttp import web

from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.web.login import language_names
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.apprise_urls import checked_url, service_of
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.phone_kind import is_apple_browser, phone_kind
from gateway.web.setup.recipient_form import RecipientSettings, room_names, shown_settings, typed_changes
from gateway.web.setup.saving import Saved, SaveResult, answer_save, as_minutes, list_of, put, save_change, section_of
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job
from gateway.web.state import PageState, page
from gateway.web.visitors import visitor

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft
    from gateway.config.loading import Site
    from gateway.config.notify import TargetConfig

routes = Routes()

_TOPIC_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # No two look alike, since a person may type them.
_TOPIC_LENGTH = 20
_PUBLIC_NTFY_HOST = "ntfy.sh"
_FIRST_OFFLINE_AFTER = "2m"
# A missed call is repeated within a minute, so whatever the interval, the grace need only outlast a restart.
_HEARTBEAT_GRACE = 600
_NTFY_SERVER = re.compile(
    r"(?:(?P<scheme>https?)://)?(?P<host>(?:[a-z0-9_.-]+|\[[0-9a-f:]+\])(?::[0-9]{1,5})?)/?", re.IGNORECASE
)


@dataclass(frozen=True)
class ListedRecipient:
    """One row of the list of recipients."""

    name: str | None
    service: str
    settings: RecipientSettings
    is_on_public_server: bool


@dataclass(frozen=True)
class RecipientsScreen(Screen):
    """The values of `recipients.html`."""

    recipients: list[ListedRecipient]
    next_number: int  # A new recipient gets this number, which lies before those of `urls_file`.
    new_settings: RecipientSettings  # A new recipient's form begins with these.
    room_names: dict[str, str]
    has_heartbeat: bool
    heartbeat_interval: float
    heartbeat_period: int  # The service should expect a call so often. Healthchecks counts in whole minutes.
    heartbeat_grace: int


@dataclass(frozen=True)
class NewPhone:
    """A new ntfy topic, as `qr.html` shows it."""

    name: str
    server: str
    is_own_server: bool
    topic: str
    app_link: str
    qr: str  # This is an image of the link, as a data URI.


# A topic waits here for its browser to save it. The phone may have subscribed already, so it must outlast a reload.
_UNSAVED_PHONES: WeakKeyDictionary[PageState, dict[str, NewPhone]] = WeakKeyDictionary()


@routes.get("/setup/phone", "installer")
async def show_recipients(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    screen = await run_cached(request, read_recipients)
    return show(request, "recipients.html", screen, rejection, languages=language_names())


@routes.post("/setup/phone/code", "installer")
async def post_new_phone(request: web.Request) -> web.Response:
    """Makes a topic, unless this browser has an unsaved one for the same person and server. Nothing is sent to it."""
    phone = await run_job(request, make_topic, sent_form(request))
    if isinstance(phone, Rejection):
        return await show_recipients(request, phone)
    unsaved = _unsaved_phones(request)
    earlier = unsaved.get(visitor(request).token)
    if not earlier or (earlier.name, earlier.server) != (phone.name, phone.server):
        unsaved[visitor(request).token] = phone
    raise redirect(request, "/setup/phone/code")


@routes.get("/setup/phone/code", "installer")
async def show_qr_code(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    """Shows the browser's new topic. It is shown only here, until it is saved."""
    phone = _unsaved_phones(request).get(visitor(request).token)
    if sent_form(request).has("topic"):  # The form has its own topic, which outlasts a restart of the page.
        of_form = await run_job(request, make_topic, sent_form(request))
        if isinstance(of_form, Rejection):
            return await show_recipients(request, of_form)
        phone = of_form
    if not phone:
        raise redirect(request, "/setup/phone")
    return show(
        request,
        "qr.html",
        await run_cached(request, read_recipients),
        rejection,
        phone=phone,
        phone_kind=phone_kind(request),
        opens_link=not is_apple_browser(request),  # Only the Android app opens an ntfy:// link.
        languages=language_names(),
    )


@routes.post("/setup/phone", "installer")
async def post_new_recipient(request: web.Request) -> web.Response:
    form = sent_form(request)
    screen = await run_cached(request, read_recipients)
    result = await run_job(request, add_recipient, form)
    if form.has("topic") and isinstance(result, Saved):
        _unsaved_phones(request).pop(visitor(request).token, None)
    show_again = show_qr_code if form.has("topic") else show_recipients
    return await answer_save(request, result, show_again, path_of_test(request, screen.next_number), posts=True)


def _unsaved_phones(request: web.Request) -> dict[str, NewPhone]:
    """Returns the unsaved topics, by the tokens of their browsers."""
    return _UNSAVED_PHONES.setdefault(page(request), {})


def path_of_test(request: web.Request, number: int) -> str:
    """Returns the path of a recipient's test, which remembers the kind of phone for the advice that it gives."""
    return f"/setup/phone/{number}/test?phone={phone_kind(request)}"


@routes.post("/setup/heartbeat", "installer")
async def post_heartbeat(request: web.Request) -> web.Response:
    result = await run_job(request, save_heartbeat, sent_form(request))
    return await answer_save(request, result, show_recipients, "/setup/phone?saved")


@job(deadline=FORM_DEADLINE)
def read_recipients(config_path: Path) -> RecipientsScreen:
    from gateway.config.credentials import load_targets
    from gateway.config.notify import HeartbeatConfig, NotifyConfig

    site = load_checked_site(config_path)
    notify = site.config.notify or NotifyConfig()
    heartbeat = notify.heartbeat or HeartbeatConfig.model_construct(url="")
    return RecipientsScreen(
        config=status_of(site),
        recipients=[_listed(target) for target in load_targets(site)],
        next_number=len(notify.urls),
        new_settings=shown_settings(_new_target(site, "ntfy://")),
        room_names=room_names(site),
        has_heartbeat=notify.heartbeat is not None,
        heartbeat_interval=heartbeat.interval,
        heartbeat_period=60 * math.ceil(heartbeat.interval / 60),
        heartbeat_grace=_HEARTBEAT_GRACE,
    )


def _listed(target: "TargetConfig") -> ListedRecipient:
    return ListedRecipient(
        name=target.name,
        service=service_of(target.url),
        settings=shown_settings(target),
        is_on_public_server=any(f"{before}{_PUBLIC_NTFY_HOST}/" in target.url.lower() for before in "/@"),
    )


@job(deadline=FORM_DEADLINE)
def make_topic(config_path: Path, form: Form) -> NewPhone | Rejection:
    """Returns the values of `qr.html` for the form's topic, or else for a new one."""
    import segno

    try:
        name = form.name("name")
        has_tls, host = _ntfy_server(form)
        topic = _topic(form) if form.has("topic") else _new_topic()
    except FormError as error:
        return error.rejection
    app_link = f"ntfy://{host}/{topic}" if has_tls else f"ntfy://{host}/{topic}?secure=false"
    return NewPhone(
        name=name,
        server=f"https://{host}" if has_tls else f"http://{host}",
        is_own_server=host.lower() != _PUBLIC_NTFY_HOST,
        topic=topic,
        app_link=app_link,
        qr=segno.make_qr(app_link, error="m").svg_data_uri(light="#fff", omitsize=True),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def add_recipient(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _add_recipient)


def _add_recipient(draft: "ConfigDraft", form: Form) -> None:
    from gateway.config.credentials import load_targets

    name = form.name("name")
    site = draft.site
    url_form = Form({"url": [_ntfy_url(form)]}) if form.has("topic") else form
    url = checked_url(url_form, [target.url for target in load_targets(site)])
    target = _new_target(site, url)
    entry: dict[str, object] = {"name": name, "url": url}
    put(entry, "tell_if_down", as_minutes(target.tell_if_down / 60 or None))
    for key, value in typed_changes(site, form, target).items():
        put(entry, key, value)
    notify = section_of(draft.data, "notify")
    if site.config.first_start:
        notify.setdefault("offline_after", _FIRST_OFFLINE_AFTER)
    list_of(notify, "urls").append(entry)


def _new_target(site: "Site", url: str) -> "TargetConfig":
    """Returns a new recipient with its defaults. The first start's first phone hears of a dead shop."""
    from gateway.config.notify import DEFAULT_TELL_IF_DOWN, TargetConfig

    target = TargetConfig(url=url)
    notify = site.config.notify
    has_phone = notify is not None and any(each.is_ntfy for each in notify.urls)
    if site.config.first_start and target.is_ntfy and not has_phone:
        return target.model_copy(update={"tell_if_down": DEFAULT_TELL_IF_DOWN})
    return target


def _new_topic() -> str:
    return "pego-" + "".join(secrets.choice(_TOPIC_LETTERS) for _ in range(_TOPIC_LENGTH))


def _topic(form: Form) -> str:
    if not re.fullmatch(r"[\w-]{16,64}", form.text("topic"), re.ASCII):
        raise FormError("topic", phrases.NOT_OFFERED())
    return form.text("topic")


def _ntfy_url(form: Form) -> str:
    """Returns the Apprise URL of the server and the topic that `qr.html` sends."""
    has_tls, host = _ntfy_server(form)
    topic = _topic(form)
    scheme = "ntfys" if has_tls else "ntfy"
    # Without the mode, Apprise takes a host that has no dot for a topic on the public server.
    return f"{scheme}://{host}/{topic}?mode=private"


def _ntfy_server(form: Form) -> tuple[bool, str]:
    """Returns whether the form's server has TLS, and its host."""
    match = _NTFY_SERVER.fullmatch(form.text("server"))
    if not match:
        raise FormError("server", phrases.BAD_NTFY_SERVER())
    scheme = match["scheme"] or "https"
    return scheme.lower() == "https", match["host"]


@job(deadline=FORM_DEADLINE, at_once=1)
def save_heartbeat(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _change_heartbeat)


def _change_heartbeat(draft: "ConfigDraft", form: Form) -> None:
    from gateway.config.fields import WebAddress

    notify = section_of(draft.data, "notify")
    if form.has("remove"):
        put(notify, "heartbeat", None)
        return
    url = form.checked("heartbeat", WebAddress, phrases.BAD_WEB_ADDRESS())
    if isinstance(notify.get("heartbeat"), dict):
        put(notify["heartbeat"], "url", url)
    else:
        put(notify, "heartbeat", url)
