"""Every route, with every kind of visitor."""

import base64
import re

import pytest
from aiohttp import web

from gateway.users.setup_code import SetupCode
from gateway.web import app
from tests.rig.visitor import Visitor

# The least role for each route. Whatever is not named here is the installer's.
ANYONE = {
    *("GET /static/x", "GET /healthz", "GET /login", "POST /login", "POST /logout", "GET /code", "POST /code"),
    *("GET /account", "POST /language", "GET /a/x", "POST /a/x"),
}
VIEWER = ANYONE | {
    *("GET /", "GET /lines", "GET /device/x", "GET /device/x/x.svg", "GET /device/x/parameters", "GET /alarms"),
    *("GET /records", "GET /export", "GET /metrics", "POST /password", "GET /device/x/approval"),
}
OPERATOR = VIEWER | {
    *("GET /device/x/set/x", "POST /device/x/set/x", "POST /device/x/pause", "POST /alarms/acknowledge"),
    "POST /device/x/approval",
}
EVERY_ROUTE = {f"{route.method} {re.sub(r'{.*?}', 'x', route.path)}" for route in app.all_routes()}
REACHED = 299


@pytest.fixture(autouse=True)
def handlers_only_say_that_they_were_reached(monkeypatch):
    def marked(handler):
        async def mark(request):
            return web.Response(status=REACHED) if "X-Walk" in request.headers else await handler(request)

        return mark

    routes = [route._replace(path=re.sub(r":.*?}", "}", route.path)) for route in app.all_routes()]
    monkeypatch.setattr(app, "all_routes", lambda: [route._replace(handler=marked(route.handler)) for route in routes])


def reached_by(visitor, csrf=None):
    body = f"csrf={visitor.csrf if csrf is None else csrf}"
    reached = set()
    for route in EVERY_ROUTE:
        method, path = route.split()
        reply = visitor.send(method, path, body if method == "POST" else None, **{"X-Walk": "1"})
        if reply.status == REACHED:
            reached.add(route)
        else:
            assert reply.status in (401, 403) or reply.leads_to.startswith(("/login", "/code")), route
    return reached


def test_each_role_reaches_its_routes_and_no_others(serve, users):
    port = serve("shared")
    basic = {"Authorization": "Basic " + base64.b64encode(b"installer:shared").decode()}
    assert OPERATOR < EVERY_ROUTE
    assert reached_by(Visitor(port)) == reached_by(Visitor(port, Accept="*/*")) == ANYONE
    assert reached_by(Visitor(port, **basic)) == reached_by(Visitor(port).log_in("", "shared")) == VIEWER
    assert reached_by(Visitor(port).log_in("viewer")) == VIEWER
    assert reached_by(Visitor(port).log_in("operator")) == OPERATOR
    assert reached_by(Visitor(port).log_in("installer")) == EVERY_ROUTE


def test_with_no_password_anyone_may_look_and_no_more(serve):
    assert reached_by(Visitor(serve())) == VIEWER


def test_no_form_is_taken_without_this_browsers_token(serve, users):
    port = serve()
    installer = Visitor(port).log_in("installer")
    for csrf in ("", "%C3%BC", Visitor(port).log_in("installer").csrf):
        assert {route for route in reached_by(installer, csrf) if route.startswith("POST")} == {"POST /a/x"}


def test_until_the_one_time_code_is_entered_nothing_else_shows(serve, tmp_path):
    code = SetupCode(tmp_path).create()
    port = serve()
    visitor = Visitor(port)
    assert reached_by(visitor) == {"GET /code", "POST /code", "GET /healthz", "GET /static/x"}
    assert "Rossi" not in visitor.get("/code").text
    assert visitor.post("/code", code="").status == visitor.post("/code", code="AAAA-AAAA").status == 403
    assert visitor.post("/code", code=f" {code.lower().replace('-', ' ')} ").leads_to == "/setup"
    assert visitor.get("/users").status == 200
    assert Visitor(port).get("/users").leads_to == "/code"
    SetupCode(tmp_path).remove()
    assert visitor.get("/users").leads_to.startswith("/login")
    assert Visitor(port).post("/code", code=code).leads_to == "/"
