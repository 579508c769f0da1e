"""Builds the web application: all the routes, behind the gate."""

from pathlib import Path

from aiohttp import web

from gateway.web import alarms, approval, downloads, login, monitoring, rooms, user_pages, writes
from gateway.web.forms import LARGEST_FORM
from gateway.web.gate import add_headers, gate
from gateway.web.routes import Route, Routes
from gateway.web.setup.screens import ROUTES as SETUP_ROUTES
from gateway.web.state import PAGE, PageState

_FOLDER = Path(__file__).parent
_STATIC_FILES = {
    prefix + file.name: file
    for prefix, folder in (("", "static"), ("setup/", "setup/static"))
    for file in (_FOLDER / folder).glob("*.*")
}

_static = Routes()


@_static.get("/static/{name:.+}", "anyone", before_setup=True)
async def _static_file(request: web.Request) -> web.FileResponse:
    if file := _STATIC_FILES.get(request.match_info["name"]):
        return web.FileResponse(file, headers={"Cache-Control": "no-cache"})
    raise web.HTTPNotFound


def all_routes() -> list[Route]:
    modules = (login, user_pages, rooms, writes, approval, alarms, downloads, monitoring)
    groups = [_static, *(module.routes for module in modules), *SETUP_ROUTES]
    return [route for group in groups for route in group]


def make_app(state: PageState) -> web.Application:
    declared: dict[web.AbstractRoute, Route] = {}
    app = web.Application(middlewares=[gate(state.settings, declared)], client_max_size=LARGEST_FORM)
    app[PAGE] = state
    app.on_response_prepare.append(add_headers)
    for route in all_routes():
        resource = app.router.add_resource(route.path)
        methods = ["GET", "HEAD"] if route.method == "GET" else [route.method]
        for method in methods:
            declared[resource.add_route(method, route.handler)] = route
    return app
