"""Saving a form, and bringing the browser through the reload that follows, which may restart this process."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web

from gateway.requests.messages import GetReloadState, Reload
from gateway.web.forms import own_path
from gateway.web.frame import form, page, render
from gateway.web.routes import Routes
from gateway.web.setup.showing import typed_fields
from gateway.web.setup.work import run_job, site_summary
from gateway.web.untyped import Json

routes = Routes()

ShowAgain = Callable[[web.Request, Json], Awaitable[web.Response]]


async def save(
    request: web.Request, change: str, show_again: ShowAgain, then: str, *, posts: bool = False, **more: object
) -> web.Response:
    """The browser goes on to `then`, with a POST if it `posts`. `more` are fields that the path gives."""
    fields = typed_fields(request) | {name: [str(value)] for name, value in more.items()}
    outcome = await run_job(request, "save", change=change, fields=fields)
    if "pastes" in outcome:
        return render(request, "setup/paste.html", then=then, posts=posts, **outcome)
    if "mistake" in outcome:
        return await show_again(request, outcome)
    return await apply(request, then, posts=posts)


async def step_or(request: web.Request, step: str, otherwise: str) -> str:
    """At the first start, saving leads to the next step."""
    return step if (await site_summary(request))["first_start"] else otherwise


async def apply(
    request: web.Request, then: str, *, posts: bool = False, upload: Path | None = None, moved: Json | None = None
) -> web.Response:
    """Has the daemon reload its config, or restore the `upload` first, by which the page may be `moved`."""
    await page(request).daemon.ask(Reload(upload))
    return render(request, "setup/applying.html", then=then, posts=posts, is_restore=bool(upload), moved=moved)


@routes.post("/setup/reload", "installer")
async def reload(request: web.Request) -> web.Response:
    fields = form(request)
    return await apply(request, own_path(fields.get("then")), posts="posts" in fields)


@routes.get("/setup/applying", "installer")
async def reload_state(request: web.Request) -> web.Response:
    """Asking also tells the daemon that the waiting page has arrived, so that the reload can begin."""
    state = await page(request).daemon.ask(GetReloadState())
    if state.is_reloading:
        return web.Response(status=202)
    if state.refusal:
        return render(request, "setup/refused.html", 409, refusal=state.refusal)
    return web.Response(status=204)
