"""The installer's list of users."""

from aiohttp import web

from gateway.errors import Failure
from gateway.users.accounts import LONGEST_NAME, LONGEST_PASSWORD, ROLES, SHORTEST_PASSWORD, Role
from gateway.web.forms import form
from gateway.web.login import hashed_user
from gateway.web.rendering import PageError, explain, redirect, render
from gateway.web.routes import Routes
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

routes = Routes()


@routes.get("/users", "installer")
async def users(request: web.Request) -> web.Response:
    return _users_page(request)


@routes.post("/users", "installer")
async def add_user(request: web.Request) -> web.Response:
    fields = form(request)
    try:
        user = await hashed_user(request, fields.get("name", ""), _role(request), fields.get("password", ""))
        page(request).users.add(user)
    except Failure as failure:
        return _users_page(request, 400, explain(request, failure))
    raise redirect(request, "/users", translator_for(request)._("{name} can now log in.", name=user.name))


@routes.post("/users/change", "installer")
async def change_user(request: web.Request) -> web.Response:
    name = _other_user(request)
    role = _role(request)
    password = form(request).get("password", "")
    try:
        password_hash = (await hashed_user(request, name, role, password)).password_hash if password else None
        page(request).users.change(name, role=role, password_hash=password_hash)
    except Failure as failure:
        return _users_page(request, 400, explain(request, failure))
    raise redirect(request, "/users", translator_for(request)._("The changes for {name} are saved.", name=name))


@routes.post("/users/remove", "installer")
async def remove_user(request: web.Request) -> web.Response:
    name = _other_user(request)
    if "save_anyway" not in form(request) and page(request).users.find(name):
        return _users_page(request, 400, to_remove=name)
    page(request).users.remove(name)
    raise redirect(request, "/users", translator_for(request)._("{name} is removed, and logged out.", name=name))


def _other_user(request: web.Request) -> str:
    """Returns the name in the form. Nobody removes or demotes themselves, so the site always keeps an installer."""
    name = form(request).get("name", "")
    if (user := page(request).users.find(name)) and user.name == visitor(request).name:
        raise PageError(400, translator_for(request)._("Only another installer can remove you or change your role."))
    return name


def _role(request: web.Request) -> Role:
    for role in ROLES:
        if role == form(request).get("role"):
            return role
    raise PageError(400, translator_for(request)._("Choose a role."))


def _users_page(
    request: web.Request, status: int = 200, error: str | None = None, to_remove: str | None = None
) -> web.Response:
    return render(
        request,
        "users.html",
        status,
        error=error,
        users=page(request).users.all(),
        to_remove=to_remove,
        is_open=not page(request).settings.password,
        longest_name=LONGEST_NAME,
        lengths=(SHORTEST_PASSWORD, LONGEST_PASSWORD),
    )
