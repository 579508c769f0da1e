"""The list of settings, the site's name and first user, the broker, and the check-up."""

from aiohttp import web

from gateway.users.accounts import LONGEST_NAME, LONGEST_PASSWORD, SHORTEST_PASSWORD
from gateway.web.frame import (
    PageError,
    add_first_user,
    form,
    language_names,
    page,
    redirect,
    set_language,
    visitor,
)
from gateway.web.routes import Routes
from gateway.web.setup.addresses import address_for_phones
from gateway.web.setup.saving import save, step_or
from gateway.web.setup.showing import show
from gateway.web.setup.work import find_task, free_the_ports, site_summary, start_task
from gateway.web.untyped import Json

routes = Routes()


@routes.get("/setup", "installer")
async def settings(request: web.Request) -> web.Response:
    site = await site_summary(request)
    if not visitor(request).name or (site["first_start"] and not site["name"]):
        raise redirect(request, "/setup/site")
    if site["first_start"]:
        raise redirect(request, "/setup/phone" if site["lines"] else "/setup/line")
    return await show(request, "settings", user_count=len(page(request).users.all()))


@routes.get("/setup/site", "installer")
async def site_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    shown: Json = {"longest_name": LONGEST_NAME, "lengths": (SHORTEST_PASSWORD, LONGEST_PASSWORD)}
    shown["offered_url"] = None if visitor(request).name else address_for_phones(request)
    return await show(request, "site", outcome, languages=language_names(), **shown)


@routes.post("/setup/site", "installer")
async def save_site(request: web.Request) -> web.Response:
    fields = form(request)
    language = form(request).get("language", "")
    if not visitor(request).name:
        set_language(request, language)
        try:
            await add_first_user(request, fields.get("user", ""), fields.get("password", ""), visitor(request).language)
        except PageError as refusal:
            return await site_form(request, {"refusal": refusal.sentence})
    return await save(request, "site", site_form, await step_or(request, "/setup/line", "/setup?saved"))


@routes.get("/setup/broker", "installer")
async def broker_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "broker", outcome)


@routes.post("/setup/broker", "installer")
async def save_broker(request: web.Request) -> web.Response:
    then = await step_or(request, "/setup/check", "/setup?saved")
    return await save(request, "broker", broker_form, then, posts=then == "/setup/check")


@routes.get("/setup/check", "installer")
async def findings(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "check", outcome, task=find_task(request, "check_site"), here="/setup/check")


@routes.post("/setup/check", "installer")
async def start_check(request: web.Request) -> web.Response:
    await free_the_ports(request)
    await start_task(request, "check_site")
    raise redirect(request, "/setup/check")


@routes.post("/setup/finish", "installer")
async def finish(request: web.Request) -> web.Response:
    if not visitor(request).name:
        raise redirect(request, "/setup/site")
    return await save(request, "finish", findings, "/")
