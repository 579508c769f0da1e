"""What the gate answers to a request that it does not admit."""

import base64
import socket

import pytest
from aiohttp import web

from gateway.errors import BadInput, Failure
from gateway.translation.phrases.common import TOOK_TOO_LONG
from gateway.users.guesses import FREE_GUESSES
from gateway.users.setup_code import SetupCode
from gateway.web import app
from gateway.web.routes import Route
from tests.rig.visitor import Visitor


def basic(password, scheme="Basic"):
    return {"Authorization": f"{scheme} {base64.b64encode(f'anyone:{password}'.encode()).decode()}"}


@pytest.mark.parametrize(
    "host",
    ["localhost", "LOCALHOST.:80", "192.168.1.9:8080", "[::1]:8080", "[fe80::1]", f"{socket.gethostname()}.local"],
)
def test_an_address_or_this_machines_name_is_admitted(serve, host):
    assert Visitor(serve(), Host=host).get("/login").status == 200


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example:80", "[other.example]", "1.2.3.4.example"])
def test_another_sites_name_is_refused(serve, host):
    reply = Visitor(serve(), Host=host).get("/login")
    assert reply.status == 403
    assert "web.allowed_hosts" in reply.text


def test_the_names_in_the_config_are_admitted(serve):
    port = serve(url="https://Shop.example/cold/", allowed_hosts=("Pi.example",))
    for host in ("shop.example", "pi.example"):
        assert Visitor(port, Host=host).get("/login").status == 200


def test_a_stranger_cannot_tell_a_missing_page_from_a_closed_one(serve, users):
    port = serve("shared")
    assert Visitor(port).get("/nothing").leads_to == "/login?next=%2Fnothing"
    assert Visitor(port).log_in("viewer").get("/nothing").status == 404


def test_a_login_leads_back_to_a_page_but_never_to_a_form(serve, users):
    stranger = Visitor(serve())
    assert stranger.get("/users?a=1").leads_to == "/login?next=%2Fusers%3Fa%3D1"
    assert stranger.post("/users/remove", name="viewer").leads_to == "/login?next=%2F"
    assert stranger.send("DELETE", "/users").status == 405


def test_each_refusal_says_what_would_help(serve, users):
    port = serve()
    of_a_user = Visitor(port).log_in("operator").get("/users")
    assert of_a_user.status == 403
    assert "Your role does not allow this" in of_a_user.text
    of_a_script = Visitor(port, Accept="*/*").get("/users")
    assert of_a_script.status == 403
    assert "Log in to do this" in of_a_script.text
    without_token = Visitor(port).log_in("installer").post("/users/remove", name="viewer", csrf="")
    assert without_token.status == 403
    assert "out of date" in without_token.text


def test_a_site_without_users_asks_for_its_password_in_the_browsers_own_prompt(serve):
    port = serve("shared")
    reply = Visitor(port).get("/lines")
    assert reply.status == 401
    assert reply.headers["WWW-Authenticate"].startswith("Basic")
    assert Visitor(port, **basic("shared")).get("/users").leads_to.startswith("/login")


@pytest.mark.parametrize(
    "header", [basic("shared", "Bearer"), basic("shared", "Apikey"), basic(""), {"Authorization": "Basic /w=="}]
)
def test_only_basic_authentication_carries_the_password(serve, header):
    assert Visitor(serve("shared"), **header).get("/lines").status == 401


def test_guesses_at_the_shared_password_are_slowed(serve):
    port = serve("shared")
    statuses = [Visitor(port, **basic("wrong")).get("/lines").status for _ in range(FREE_GUESSES + 2)]
    assert statuses == [401] * (FREE_GUESSES + 1) + [429]
    assert Visitor(port, **basic("wrong")).get("/login").status == 200


def test_a_wrong_header_does_not_lock_a_user_out(serve, users):
    installer = Visitor(serve("shared")).log_in("installer")
    for _ in range(FREE_GUESSES + 2):
        assert installer.get("/users", **basic("wrong")).status == 200


def test_a_user_who_is_no_installer_does_not_pass_for_one_who_entered_the_code(serve, users, tmp_path):
    viewer = Visitor(serve()).log_in("viewer")
    SetupCode(tmp_path).create()
    assert viewer.get("/account").leads_to == "/code"


@pytest.mark.parametrize(
    ("failure", "status"), [(BadInput("a typo"), 400), (Failure(TOOK_TOO_LONG()), 400), (Failure("no daemon"), 503)]
)
def test_a_handlers_failure_becomes_a_page(serve, monkeypatch, failure, status):
    async def fail(request) -> web.Response:
        raise failure

    monkeypatch.setattr(app, "all_routes", lambda: [Route("GET", "/fails", "anyone", fail)])
    reply = Visitor(serve()).get("/fails")
    assert reply.status == status
    assert str(failure).rstrip(".") in reply.text


def test_no_answer_may_be_framed_or_kept(serve):
    headers = Visitor(serve()).get("/nothing").headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["Cache-Control"] == "no-store"
