import base64
import json

import pytest
from aiohttp import web

from gateway.users import guesses
from gateway.users.accounts import new_user
from gateway.users.guesses import FREE_GUESSES
from gateway.users.setup_code import SetupCode
from gateway.web import app
from gateway.web.forms import save_upload
from gateway.web.routes import Route
from tests.rig.visitor import PASSWORD, Visitor


def is_in(visitor):
    return visitor.get("/lines").status == 200


def test_a_login_outlasts_a_restart_but_not_its_user_or_password(serve, users, tmp_path):
    port = serve("shared")
    phones = {name: Visitor(port).log_in(f" {name.title()} ") for name in ("viewer", "operator", "installer")}
    wall = Visitor(port).log_in("", "shared")
    serve.stop()
    serve("another", port)
    assert all(map(is_in, phones.values()))
    assert not is_in(wall)
    stored = (tmp_path / "sessions.json").read_text() + users.path.read_text()
    assert PASSWORD not in stored
    assert not any(token in stored for token in phones["viewer"].cookies.values())

    users.remove("viewer")
    assert not is_in(phones["viewer"])
    users.add(new_user("viewer", "installer", PASSWORD))
    assert not is_in(phones["viewer"])

    tablet = Visitor(port).log_in("operator")
    assert tablet.post("/password", old="wrong", password="a new password").status == 403
    assert "8 to 200" in tablet.post("/password", old=PASSWORD, password="short").text
    assert "is changed" in tablet.follow(tablet.post("/password", old=PASSWORD, password="a new password")).text
    assert is_in(tablet)
    assert not is_in(phones["operator"])

    users.change("installer", role="viewer")
    assert phones["installer"].get("/users").status == 403
    copied = Visitor(port)
    copied.cookies = dict(tablet.cookies)
    tablet.post("/logout")
    assert not is_in(copied)


def test_a_token_from_before_the_login_is_worth_nothing_after_it(serve, users):
    visitor = Visitor(port := serve("shared"))
    planted = Visitor(port)
    visitor.get("/login")
    planted.cookies = dict(visitor.cookies)
    assert is_in(visitor.log_in("installer"))
    assert not is_in(planted)


def test_a_code_that_is_sent_twice_and_the_first_screen_lead_on_to_the_set_up(serve, tmp_path):
    code = SetupCode(tmp_path).create()
    visitor = Visitor(serve())
    fields = {"csrf": visitor.csrf, "code": code}
    assert visitor.post("/code", **fields).leads_to == "/setup"
    assert visitor.follow(visitor.post("/code", **fields)).leads_to == visitor.get("/").leads_to == "/setup"


@pytest.mark.parametrize("content", [b"", bytes(10), b"\xff" * 10])
def test_a_code_that_a_power_cut_has_wiped_is_made_anew(tmp_path, content):
    code = SetupCode(tmp_path)
    code.path.write_bytes(content)
    assert code.matches(code.create())


def test_opening_the_address_of_a_form_leads_to_a_page(serve, users):
    installer = Visitor(serve()).log_in("installer")
    assert [installer.get(path).leads_to for path in ("/users/change", "/password")] == ["/users", "/"]
    assert installer.post("/lines").status == 405


def test_two_containers_with_the_same_inner_port_do_not_share_a_cookie(serve, users):
    first, second = (Visitor(port, Host=f"localhost:{outer}") for port in [serve()] for outer in (8001, 8002))
    assert first.log_in("viewer").cookies.keys().isdisjoint(second.log_in("viewer").cookies)


def test_guesses_are_slowed_and_the_owner_still_gets_in(serve, users):
    port = serve("shared")
    known = Visitor(port).log_in("operator")
    known.post("/logout")
    statuses = [Visitor(port).post("/login", name="operator", password=f"guess {n}").status for n in range(9)]
    assert statuses[: FREE_GUESSES + 1] == [403] * (FREE_GUESSES + 1)
    assert 429 in statuses
    assert is_in(known.log_in("operator"))
    assert is_in(Visitor(port, **{"X-Forwarded-For": "192.0.2.7"}).log_in("operator"))
    guess = {"Authorization": "Basic " + base64.b64encode(b"x:guess").decode(), "X-Forwarded-For": "192.0.2.8"}
    assert 429 in [Visitor(port, Accept="*/*", **guess).get("/metrics").status for _ in range(9)]


def test_a_viewers_logins_do_not_reset_the_count_of_guesses_at_another_name(serve, users):
    viewer = Visitor(serve()).log_in("viewer")
    statuses = []
    for number in range(9):
        statuses.append(viewer.post("/login", name="installer", password=f"guess {number}").status)
        viewer.log_in("viewer")
    assert statuses[: FREE_GUESSES + 2] == [403] * (FREE_GUESSES + 1) + [429]


def test_guesses_from_many_addresses_take_turns_but_not_with_the_owners_browser(serve, users, monkeypatch):
    monkeypatch.setattr(guesses, "TURN_EVERY", 3600)
    port = serve()
    owner = Visitor(port).log_in("installer")

    def guess(number, name):
        return Visitor(port, **{"X-Forwarded-For": f"192.0.2.{number}"}).post("/login", name=name, password="x").status

    free = guesses.FREE_GUESSES_AT_AN_ACCOUNT + 1
    for name in ("installer", "nobody"):
        assert [guess(number, name.upper()) for number in range(free + 1)] == [403] * free + [429]
    owner.log_in("installer")
    Visitor(port).log_in("operator")


def test_guesses_at_the_shared_password_take_turns_but_not_with_a_wall_display(serve, monkeypatch):
    monkeypatch.setattr(guesses, "TURN_EVERY", 3600)
    port = serve("shared")

    def status(number, password):
        login = "Basic " + base64.b64encode(f"x:{password}".encode()).decode()
        return Visitor(port, Authorization=login, **{"X-Forwarded-For": f"192.0.2.{number}"}).get("/lines").status

    assert status(100, "shared") == 200
    free = guesses.FREE_GUESSES_AT_AN_ACCOUNT + 1
    assert [status(number, "guess") for number in range(free + 1)] == [401] * free + [429]
    assert status(100, "shared") == 200


def test_each_gateway_and_scheme_has_its_own_cookie_and_an_older_login_goes_on(serve, users, tmp_path):
    def names(port, **headers):
        return set(Visitor(port, Host="localhost", **headers).log_in("viewer").cookies)

    port = serve("shared")
    plain = names(port)
    assert plain.isdisjoint(names(port, **{"X-Forwarded-Proto": "https"}))
    old = Visitor(port).log_in("viewer")
    old.cookies = {f"pego_{port}": token for token in old.cookies.values()}
    assert is_in(old)
    assert len(old.cookies) == 2
    assert names(serve("shared")) == plain
    (tmp_path / "sessions.json").unlink()
    assert plain.isdisjoint(names(serve("shared")))


@pytest.mark.parametrize(
    "back", ["//example.org", "https://example.org", "/\\example.org", "/../x", "/a\r\nb: c", "/" + "a" * 400 + "!"]
)
def test_a_login_leads_only_to_this_site(serve, users, back):
    assert Visitor(serve()).post("/login", name="viewer", password=PASSWORD, next=back).leads_to == "/"


def test_the_installer_manages_users_and_cannot_lock_the_site(serve, users):
    installer = Visitor(port := serve("shared")).log_in("installer")
    name = '<b>"Zoë"</b>'
    page = installer.follow(installer.post("/users", name=name, password=PASSWORD, role="operator"))
    assert f"{name} can now log in" in page.text
    assert name.encode() not in page.body
    assert PASSWORD not in page.text
    assert "already a user" in installer.post("/users", name=name.upper(), password=PASSWORD, role="viewer").text
    assert installer.post("/users", name="Other", password=PASSWORD, role="root").status == 400
    phone = Visitor(port).log_in(name)
    installer.post("/users/change", name=name, role="viewer", password="")
    assert is_in(phone)
    assert users.find(name).role == "viewer"
    installer.post("/users/change", name=name, role="viewer", password="a new password")
    assert not is_in(phone)
    assert "would be logged out" in installer.post("/users/remove", name=name).text
    assert users.find(name)
    assert installer.post("/users/remove", name=name, save_anyway="on").leads_to == "/users"
    assert not users.find(name)
    assert installer.post("/users/remove", name="INSTALLER").status == 400
    assert installer.post("/users/change", name="installer", role="viewer").status == 400


def test_a_users_language_follows_them_and_a_strangers_stays_in_the_browser(serve, users):
    stranger = Visitor(port := serve())
    phone = Visitor(port).log_in("viewer")
    for visitor in (stranger, phone):
        assert '<html lang="it">' in visitor.follow(visitor.post("/language", language="it")).text
        assert '<html lang="it">' in visitor.follow(visitor.post("/language", language="../xx")).text
    assert '<html lang="it">' in Visitor(port).log_in("viewer").get("/lines").text
    assert '<html lang="en">' in Visitor(port).log_in("operator").get("/lines").text


def test_a_damaged_users_file_lets_nobody_in_and_is_kept(serve, users):
    phone = Visitor(serve("shared")).log_in("installer")
    users.path.write_text(damaged := json.dumps({"format": 1, "users": [{"name": "installer"}]}))
    assert not is_in(phone)
    assert "is damaged" in phone.get("/login").text
    assert users.path.read_text() == damaged


def test_forms_and_uploads_have_limits(serve, users, tmp_path, monkeypatch):
    async def upload(request):
        return web.Response(text=str(await save_upload(request, tmp_path / "upload")))

    routes = [*app.all_routes(), Route("POST", "/upload", "installer", upload, upload=300_000)]
    monkeypatch.setattr(app, "all_routes", lambda: routes)
    installer = Visitor(serve()).log_in("installer")

    def send(content, csrf=installer.csrf, end=b"\r\n--b--\r\n"):
        head = f'--b\r\nContent-Disposition: form-data; name="csrf"\r\n\r\n{csrf}\r\n--b\r\n'
        head += 'Content-Disposition: form-data; name="file"; filename="../x"\r\n\r\n'
        kind = {"Content-Type": "multipart/form-data; boundary=b"}
        return installer.send("POST", "/upload", head.encode() + content + end, **kind)

    assert send(b"x" * 300_000).text == "300000"
    assert (tmp_path / "upload").stat().st_mode & 0o777 == 0o600
    assert send(b"x" * 300_001).status == 413
    assert not (tmp_path / "upload").exists()
    assert send(b"x" * 1000, end=b"").status == 400
    assert not (tmp_path / "upload").exists()
    assert send(b"x", csrf="other").status == 403
    assert installer.post("/upload").status == 400
    assert installer.post("/login", name="x" * 70_000).status == 413
    assert installer.send("POST", "/login", iter([b"x" * 70_000])).status == 413
    assert [installer.send("POST", "/login", body).status for body in (b"\xff", b"a=%ff", b"a=1&" * 2000)] == [400] * 3
