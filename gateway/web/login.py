"""The login form, the one-time code, and a visitor's own language and password."""

import asyncio

from aiohttp import web

from gateway.errors import Failure
from gateway.translation.translator import Translator, languages
from gateway.users.accounts import LONGEST_PASSWORD, SHORTEST_PASSWORD, Role, User, new_user
from gateway.users.passwords import NO_PASSWORD, is_password
from gateway.web.forms import form, own_path
from gateway.web.gate import is_shared_password
from gateway.web.guessing import try_secret
from gateway.web.rendering import PageError, explain, redirect, render
from gateway.web.routes import Routes
from gateway.web.state import page
from gateway.web.visitors import log_in, send_language, set_language, translator_for, visitor

routes = Routes()


def language_names() -> dict[str, str]:
    """Returns the name of each language, in that language."""
    return {code: Translator(code).p_("the name of this language", "English") for code in languages()}


async def hashed_user(request: web.Request, name: str, role: Role, password: str, language: str | None = None) -> User:
    return await asyncio.wrap_future(page(request).hashing.submit(new_user, name, role, password, language))


async def add_first_user(request: web.Request, name: str, password: str, language: str | None = None) -> None:
    """Adds the first installer, logs in the browser that entered the one-time code, and uses the code up."""
    state = page(request)
    who = visitor(request)
    try:
        user = await hashed_user(request, name, "installer", password, language)
        state.users.add(user)
    except Failure as failure:
        raise PageError(400, explain(request, failure)) from None
    state.sessions.open(who.token, user.name, user.password_hash)
    who.name = user.name
    state.setup_code.remove()


@routes.get("/code", "anyone", before_setup=True)
async def code_form(request: web.Request) -> web.Response:
    if not page(request).setup_code.read():
        raise redirect(request, "/")
    if visitor(request).may("installer"):
        raise redirect(request, "/setup")
    return render(request, "code.html", error=None)


@routes.post("/code", "anyone", before_setup=True)
async def enter_code(request: web.Request) -> web.Response:
    state = page(request)
    if not (code := state.setup_code.read()):
        raise redirect(request, "/")
    try:
        if not await try_secret(request, "", lambda: state.setup_code.matches(form(request).get("code", ""))):
            raise PageError(403, translator_for(request)._("That is not the code. Check it and try again."))
    except PageError as refusal:
        return render(request, "code.html", refusal.status, error=refusal.sentence)
    log_in(request, "", code)
    raise redirect(request, "/setup")


@routes.get("/login", "anyone")
async def login_form(request: web.Request) -> web.Response:
    return _login_page(request, own_path(request.query.get("next")))


@routes.post("/login", "anyone")
async def login(request: web.Request) -> web.Response:
    fields = form(request)
    name = fields.get("name", "").strip()
    password = fields.get("password", "")
    back = own_path(fields.get("next"))
    try:
        secret = await _authenticate(request, name, password)
    except PageError as refusal:
        return _login_page(request, back, refusal.status, refusal.sentence)
    user = page(request).users.find(name) if name else None
    log_in(request, user.name if user else "", secret)
    raise redirect(request, back)


@routes.post("/logout", "anyone")
async def logout(request: web.Request) -> web.Response:
    page(request).sessions.close(visitor(request).token)
    raise redirect(request, "/login")


@routes.get("/account", "anyone")
async def account(request: web.Request) -> web.Response:
    return _account_page(request)


@routes.post("/language", "anyone")
async def choose_language(request: web.Request) -> web.Response:
    set_language(request, form(request).get("language", ""))
    response = redirect(request, "/account")
    send_language(request, response)
    raise response


@routes.post("/password", "viewer")
async def change_password(request: web.Request) -> web.Response:
    who = visitor(request)
    fields = form(request)
    translator = translator_for(request)
    if not (who.name and who.role):
        raise PageError(403, translator._("Log in to do this."))
    try:
        await _authenticate(request, who.name, fields.get("old", ""))
        changed = await hashed_user(request, who.name, who.role, fields.get("password", ""))
        page(request).users.change(who.name, password_hash=changed.password_hash)
    except PageError as refusal:
        wrong = translator._("That is not your present password.")
        return _account_page(request, refusal.status, wrong if refusal.status == 403 else refusal.sentence)
    except Failure as failure:
        return _account_page(request, 400, explain(request, failure))
    log_in(request, who.name, changed.password_hash)
    raise redirect(request, "/account", translator._("Your password is changed. Your other devices must log in again."))


async def _authenticate(request: web.Request, name: str, password: str) -> str:
    """Checks a password, and returns the secret that the login rests on. With no name, it is `web.password`."""
    state = page(request)
    if name:
        user = state.users.find(name)
        secret = user.password_hash if user else NO_PASSWORD
        is_right = await try_secret(
            request, name, lambda: asyncio.wrap_future(state.hashing.submit(is_password, password, secret))
        )
    else:
        secret = password
        is_right = await try_secret(request, "", lambda: is_shared_password(request, password))
    if not is_right:
        raise PageError(403, translator_for(request)._("The name or the password is wrong."))
    return secret


def _login_page(request: web.Request, back: str, status: int = 200, error: str | None = None) -> web.Response:
    return render(request, "login.html", status, back=back, error=error, has_users=bool(page(request).users.all()))


def _account_page(request: web.Request, status: int = 200, error: str | None = None) -> web.Response:
    lengths = SHORTEST_PASSWORD, LONGEST_PASSWORD
    return render(request, "account.html", status, error=error, languages=language_names(), lengths=lengths)
