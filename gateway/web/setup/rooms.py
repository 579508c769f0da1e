"""The rooms that the site has: their names, their limits, and removing one."""

import json

from aiohttp import web

from gateway.web.frame import page
from gateway.web.routes import Routes
from gateway.web.setup.saving import save
from gateway.web.setup.showing import show, typed_fields
from gateway.web.setup.work import run_job, site_summary
from gateway.web.untyped import Json

routes = Routes()


@routes.get("/setup/rooms", "installer")
async def room_list(request: web.Request) -> web.Response:
    return await show(request, "rooms")


@routes.get("/setup/rooms/{slug}", "installer")
async def room_form(request: web.Request, outcome: Json | None = None, trial: Json | None = None) -> web.Response:
    slug = request.match_info["slug"]
    lines = (await site_summary(request))["lines"]
    if not (room := next((room for line in lines for room in line["rooms"] if room["slug"] == slug), None)):
        raise web.HTTPNotFound
    which, values = _live_room(request)
    limits = await run_job(request, "room_limits", values=values, **which)
    return await show(request, "room", outcome, room=room, limits=limits, trial=trial)


@routes.post("/setup/rooms/{slug}", "installer")
async def save_room(request: web.Request) -> web.Response:
    which, values = _live_room(request)
    return await save(request, "room", room_form, "/setup/rooms?saved", readings=json.dumps(values), **which)


@routes.post("/setup/rooms/{slug}/try", "installer")
async def try_limits(request: web.Request) -> web.Response:
    which, _ = _live_room(request)
    outcome = await run_job(request, "try_limits", fields=typed_fields(request), **which)
    return await (room_form(request, outcome) if "mistake" in outcome else room_form(request, trial=outcome))


@routes.post("/setup/rooms/{slug}/remove", "installer")
async def remove_room(request: web.Request) -> web.Response:
    return await save(request, "remove_room", room_form, "/setup/rooms?saved", room=request.match_info["slug"])


def _live_room(request: web.Request) -> tuple[Json, Json]:
    """The room with the model that its controller named, since the config may not; and its present values."""
    slug = request.match_info["slug"]
    live = page(request).view.controllers().get(slug)
    model = live.description.model if live else None
    return {"room": slug, "model": model or ""}, dict(live.last_values) if live else {}
