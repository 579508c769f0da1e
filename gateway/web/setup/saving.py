"""Saves a form to the config file, and brings the browser through the reload, which may restart the page's process."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

from aiohttp import web

from gateway.errors import Failure
from gateway.requests.messages import ConfigEdit, GetReloadState, Reload
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web import forms
from gateway.web.rendering import render
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection
from gateway.web.state import page
from gateway.web.visitors import visitor

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

P = ParamSpec("P")

routes = Routes()


@dataclass(frozen=True)
class Saved:
    """The config file holds the change."""

    old_revision: str
    new_revision: str


@dataclass(frozen=True)
class ManualEdits:
    """The config file is read-only, so a person must make the change."""

    pastes: list[tuple[int, int, str]]  # Each is a `Paste`, whose module the page's process must not import.
    hidden: str  # This text replaces each secret in the pastes.


SaveResult = Saved | ManualEdits | Rejection


@dataclass(frozen=True)
class PageMove:
    """A restored config puts the page at another address."""

    address: str | None  # It is None if this browser will not reach the page.


# These functions run in a job.


def save_change(
    config_path: Path,
    form: Form,
    change: Callable[Concatenate["ConfigDraft", Form, P], Iterable[Text] | None],
    *args: P.args,
    **kwargs: P.kwargs,
) -> SaveResult:
    """Lets `change` edit a draft of the config, checks the draft as the daemon would, and saves it.

    `change` returns its doubts, such as a broker that does not answer. With those, or if the site would lose some of
    its protection, the person is asked first.

    A form that only adds something has no revision, since it cannot undo an edit by hand.
    """
    from gateway.config.editing import HIDDEN, ChangedMeanwhile, ConfigDraft, ReadOnly
    from gateway.web.setup.losses import losses

    revision = form.text("revision") if form.has("revision") else None
    try:
        draft = ConfigDraft.of(config_path, revision)
        doubts = list(change(draft, form, *args, **kwargs) or ())
        if not form.is_confirmed:
            _, new_site = draft.check()
            if doubts := [*doubts, *losses(draft.site, new_site)]:
                return Rejection(None, doubts=doubts)
        new_revision = draft.save()
    except ReadOnly as error:
        return ManualEdits(list(error.pastes), HIDDEN)
    except ChangedMeanwhile:
        return Rejection(phrases.CHANGED_MEANWHILE(), is_stale=True)
    except FormError as error:
        return error.rejection
    except Failure as failure:
        return Rejection(failure.text or phrases.FILE_HAS_MISTAKE(detail=str(failure)))
    return Saved(draft.site.revision, new_revision)


def put(section: dict[str, Any], key: str, value: object) -> None:
    """Sets a key in a section of the draft's YAML, or removes it if the value is None.

    Put a value only if it has changed, where the file may spell it in another way, such as `0.75h` for `45m`.
    """
    if value is None:
        section.pop(key, None)
    else:
        section[key] = value


def section_of(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """Returns a section of the draft's YAML. It makes one of `key: true`, of `key: false` and of a missing key."""
    if not isinstance(parent.get(key), dict):
        parent[key] = {}
    section: dict[str, Any] = parent[key]
    return section


def list_of(parent: dict[str, Any], key: str) -> list[Any]:
    """Returns a list in the draft's YAML. It makes one of a single entry, and of a missing key."""
    if parent.get(key) is None:
        parent[key] = []
    elif not isinstance(parent[key], list):
        parent[key] = [parent[key]]
    entries: list[Any] = parent[key]
    return entries


def as_minutes(count: float | None) -> str | None:
    """Spells a number of minutes as a duration of the config."""
    return None if count is None else f"{count:g}m"


# These functions run in the page's process.


async def answer_save(
    request: web.Request,
    result: SaveResult,
    show_again: Callable[[web.Request, Rejection], Awaitable[web.Response]],
    then: str,
    *,
    posts: bool = False,
) -> web.Response:
    """Shows a rejected form again, or applies the change. The browser goes on to `then`, with a POST if it `posts`."""
    if isinstance(result, Rejection):
        return await show_again(request, result)
    if isinstance(result, ManualEdits):
        return render(request, "setup/paste.html", then=then, posts=posts, pastes=result.pastes, hidden=result.hidden)
    edit = ConfigEdit(visitor(request).name, result.old_revision, result.new_revision)
    return await reload_daemon(request, then, posts=posts, edit=edit)


async def answer_save_or_check_up(
    request: web.Request,
    result: SaveResult,
    show_again: Callable[[web.Request, Rejection], Awaitable[web.Response]],
    then: str,
    *,
    is_first_start: bool,
) -> web.Response:
    """Answers like `answer_save`, except at the first start, which goes on by starting the check-up."""
    if is_first_start:
        return await answer_save(request, result, show_again, "/setup/check", posts=True)
    return await answer_save(request, result, show_again, then)


async def reload_daemon(
    request: web.Request,
    then: str,
    *,
    posts: bool = False,
    upload: Path | None = None,
    move: PageMove | None = None,
    edit: ConfigEdit | None = None,
) -> web.Response:
    """Has the daemon reload its config, after restoring the `upload` if there is one, and shows the waiting page."""
    # The file is saved, so it must be applied even if the browser has gone.
    await asyncio.shield(page(request).daemon.ask(Reload(upload, edit)))
    return render(request, "setup/applying.html", then=then, posts=posts, is_restore=bool(upload), moved=move)


@routes.post("/setup/reload", "installer")
async def post_reload(request: web.Request) -> web.Response:
    fields = forms.form(request)
    return await reload_daemon(request, forms.own_path(fields.get("then")), posts="posts" in fields)


@routes.get("/setup/applying", "installer")
async def show_reload_state(request: web.Request) -> web.Response:
    """Answers the waiting page. Asking also tells the daemon that this page has arrived, so the reload can begin."""
    state = await page(request).daemon.ask(GetReloadState())
    if state.is_reloading:
        return web.Response(status=202)
    if state.refusal:
        return render(request, "setup/refused.html", 409, refusal=state.refusal)
    return web.Response(status=204)
