"""The screen of one recipient, and of its test message."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from aiohttp import web

from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.login import language_names
from gateway.web.rendering import redirect
from gateway.web.routes import Routes
from gateway.web.setup.apprise_urls import service_of
from gateway.web.setup.background import BackgroundTask, TaskSlot, iterate_in_thread
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.phone_kind import phone_kind
from gateway.web.setup.recipient_form import RecipientSettings, room_names, shown_settings, typed_changes
from gateway.web.setup.saving import SaveResult, answer_save, list_of, put, save_change
from gateway.web.setup.screen import Screen, has_same_values, load_checked_site, show, status_of
from gateway.web.setup.screens.recipients import path_of_test, show_recipients
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job, stream_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft
    from gateway.config.loading import Site
    from gateway.config.notify import TargetConfig

routes = Routes()

_PATH = "/setup/phone/{number:[0-9][0-9]?}"
_BUTTON_TIMEOUT = 300.0
_TIME_TO_MUTE = 20.0  # The person may be reading the page on the phone that must be muted and locked.


@dataclass(frozen=True)
class RecipientScreen(Screen):
    """The values of `recipient.html` and `test.html`."""

    number: int
    is_in_config: bool  # The page does not change a recipient from `urls_file`.
    service: str
    is_ntfy: bool
    name: str | None
    settings: RecipientSettings
    room_names: dict[str, str]


@dataclass(frozen=True)
class SentTest:
    """The state of the test message to one of a recipient's addresses."""

    label: Text
    failure: Text | None
    warning: Text | None
    has_button: bool
    is_pressed: bool


_TEST = TaskSlot[list[SentTest]]()
# The person's answer belongs to one test, so that a new test asks again.
_HAS_RUNG: WeakKeyDictionary[BackgroundTask[list[SentTest]], bool] = WeakKeyDictionary()


@routes.get(_PATH, "installer")
async def show_recipient(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    if rejection and rejection.is_stale:
        screen = await run_cached(request, read_recipient, int(request.match_info["number"]))
        if not (screen and has_same_values(request, screen)):  # This number may now be somebody else's.
            return await show_recipients(request, rejection)
    return show(request, "recipient.html", await _screen(request), rejection, languages=language_names())


@routes.post(_PATH, "installer")
async def post_recipient(request: web.Request) -> web.Response:
    form = sent_form(request)
    change = remove_recipient if form.has("remove") else save_recipient
    result = await run_job(request, change, form, int(request.match_info["number"]))
    return await answer_save(request, result, show_recipient, "/setup/phone?saved")


@routes.post(_PATH + "/test", "installer")
async def start_test(request: web.Request) -> web.Response:
    screen = await _screen(request)
    delay = _TIME_TO_MUTE if screen.is_ntfy and not sent_form(request).has("at_once") else 0
    await _TEST.start(request, stream_job(request, send_test, screen.number), subject=str(screen.number), delay=delay)
    raise _to_the_test(request, screen)


@routes.get(_PATH + "/test", "installer")
async def show_test(request: web.Request) -> web.Response:
    screen = await _screen(request)
    task = _test_of(request, screen)
    return show(
        request,
        "test.html",
        screen,
        task=task,
        asks_if_it_rang=screen.is_ntfy and _was_sent(task),
        has_rung=_HAS_RUNG.get(task),
        phone_kind=phone_kind(request),
    )


@routes.post(_PATH + "/rang", "installer")
async def post_whether_it_rang(request: web.Request) -> web.Response:
    screen = await _screen(request)
    task = _test_of(request, screen)
    if screen.is_ntfy and _was_sent(task):
        _HAS_RUNG[task] = sent_form(request).text("rang") == "yes"
    raise _to_the_test(request, screen)


def _test_of(request: web.Request, screen: RecipientScreen) -> BackgroundTask[list[SentTest]]:
    """Returns the recipient's test, or leads back to the list if the latest test was not this recipient's."""
    task = _TEST.find(request)
    if not task or task.subject != str(screen.number):
        raise redirect(request, "/setup/phone")
    return task


def _was_sent(task: BackgroundTask[list[SentTest]]) -> bool:
    return any(not trial.failure for trial in task.latest or ())


def _to_the_test(request: web.Request, screen: RecipientScreen) -> web.HTTPSeeOther:
    return redirect(request, path_of_test(request, screen.number))


async def _screen(request: web.Request) -> RecipientScreen:
    screen = await run_cached(request, read_recipient, int(request.match_info["number"]))
    if screen is None:
        raise web.HTTPNotFound
    return screen


@job(deadline=FORM_DEADLINE)
def read_recipient(config_path: Path, number: int) -> RecipientScreen | None:
    from gateway.config.credentials import load_targets

    site = load_checked_site(config_path)
    targets = load_targets(site)
    if number >= len(targets):
        return None
    target = targets[number]
    return RecipientScreen(
        config=status_of(site),
        number=number,
        is_in_config=number < len(_targets_in_config(site)),
        service=service_of(target.url),
        is_ntfy=target.is_ntfy,
        name=target.name,
        settings=shown_settings(target),
        room_names=room_names(site),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_recipient(config_path: Path, form: Form, number: int) -> SaveResult:
    return save_change(config_path, form, _change_recipient, number)


def _change_recipient(draft: "ConfigDraft", form: Form, number: int) -> None:
    """Changes all but the URL, which is never shown. A changed host would be sent the old one's password."""
    changes = typed_changes(draft.site, form, _target_to_change(draft.site, number))
    if not changes:
        return
    urls = list_of(draft.data["notify"], "urls")
    if not isinstance(urls[number], dict):
        urls[number] = {"url": urls[number]}
    for key, value in changes.items():
        put(urls[number], key, value)


@job(deadline=FORM_DEADLINE, at_once=1)
def remove_recipient(config_path: Path, form: Form, number: int) -> SaveResult:
    return save_change(config_path, form, _remove_recipient, number)


def _remove_recipient(draft: "ConfigDraft", form: Form, number: int) -> None:
    _target_to_change(draft.site, number)
    del list_of(draft.data["notify"], "urls")[number]


def _targets_in_config(site: "Site") -> tuple["TargetConfig", ...]:
    return site.config.notify.urls if site.config.notify else ()


def _target_to_change(site: "Site", number: int) -> "TargetConfig":
    """Returns the recipient, or rejects the form if the config file itself has none of that number."""
    targets = _targets_in_config(site)
    if number >= len(targets):
        raise FormError(None, phrases.NOT_OFFERED())
    return targets[number]


@job(deadline=_BUTTON_TIMEOUT + 300, at_once=1)
def send_test(config_path: Path, number: int) -> Iterator[list[SentTest]]:
    """Sends the test message and waits for its buttons. Each result has the state of all the recipient's addresses."""
    from gateway.alarms.delivery.trial import send_tests
    from gateway.config.credentials import load_targets

    site = load_checked_site(config_path)
    config = site.config
    targets = load_targets(site)[number : number + 1]

    async def states() -> AsyncIterator[list[SentTest]]:
        by_label: dict[str, SentTest] = {}
        trials = send_tests(targets, config.site_name, config.language, first_number=number + 1, wait=_BUTTON_TIMEOUT)
        async for trial in trials:
            by_label[str(trial.label)] = SentTest(
                label=trial.label,
                failure=trial.failure,
                warning=trial.warning,
                has_button=bool(trial.token),
                is_pressed=trial.is_pressed,
            )
            yield list(by_label.values())

    return iterate_in_thread(states())
