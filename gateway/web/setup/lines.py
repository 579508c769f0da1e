"""Choosing a port, scanning it, and naming the controllers that were found."""

from aiohttp import web

from gateway.web.frame import is_refresh, redirect
from gateway.web.routes import Routes
from gateway.web.setup.saving import save, step_or
from gateway.web.setup.showing import show, typed_fields
from gateway.web.setup.work import find_task, free_the_ports, run_job, site_summary, start_task
from gateway.web.untyped import Json

routes = Routes()


@routes.get("/setup/line", "installer")
async def port_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "port", outcome, ports=await run_job(request, "list_ports"))


@routes.post("/setup/line", "installer")
async def start_scan(request: web.Request) -> web.Response:
    outcome = await run_job(request, "plan_scan", fields=typed_fields(request))
    if "mistake" in outcome:
        return await port_form(request, outcome)
    await free_the_ports(request)
    await start_task(request, "scan", **outcome)
    raise redirect(request, "/setup/scan")


@routes.get("/setup/scan", "installer")
async def scan_progress(request: web.Request) -> web.Response:
    if not (task := find_task(request, "scan")):
        raise redirect(request, "/setup/line")
    if not task.is_running and not task.failure and task.latest and task.latest["devices"]:
        raise redirect(request, "/setup/found")
    return await show(request, "scan", task=task)


@routes.post("/setup/scan", "installer")
async def stop_scan(request: web.Request) -> web.Response:
    await free_the_ports(request)
    task = find_task(request, "scan")
    raise redirect(request, "/setup/found" if task and task.latest and task.latest["devices"] else "/setup/line")


@routes.get("/setup/found", "installer")
async def found_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    scan = find_task(request, "scan")
    if not (scan and scan.latest and not scan.is_running):
        raise redirect(request, "/setup/scan")
    site = await site_summary(request)
    preview = find_task(request, "preview")
    lines = [line for line in site["lines"] if line["port"] == scan.latest["line"]["port"]]
    names = {room["address"]: room["name"] for line in lines for room in line["rooms"]}
    new = [found for found in scan.latest["devices"] if found["address"] not in names]
    if new and not (preview and (preview.is_running or (preview.failure and is_refresh(request)))):
        wanted = {"line": scan.latest["line"], "devices": [found for found in new if found["model"]]}
        preview = await start_task(request, "preview", only_while_watched=True, **wanted)
    shown = {"line": scan.latest["line"], "new": new, "readings": (preview and preview.latest) or {}}
    return await show(request, "found", outcome, known=list(names.values()), here="/setup/found", **shown)


@routes.post("/setup/found", "installer")
async def add_rooms(request: web.Request) -> web.Response:
    await free_the_ports(request)
    return await save(request, "add_rooms", found_form, await step_or(request, "/setup/phone", "/setup/rooms?saved"))


@routes.get("/setup/line/{number:[0-9][0-9]?}", "installer")
async def line_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    number = int(request.match_info["number"])
    lines = (await site_summary(request))["lines"]
    if number >= len(lines):
        raise web.HTTPNotFound
    ports = await run_job(request, "list_ports")
    return await show(request, "line", outcome, line=lines[number], ports=ports)


@routes.post("/setup/line/{number:[0-9][0-9]?}", "installer")
async def save_line(request: web.Request) -> web.Response:
    await free_the_ports(request)
    return await save(request, "line", line_form, "/setup/rooms?saved", line=request.match_info["number"])
