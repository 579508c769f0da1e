"""The checks that every request must pass: its host name, the first start, its route's role, and its CSRF token."""

import base64
import hmac
import ipaddress
import socket
from collections.abc import Mapping
from urllib.parse import quote, urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gateway.errors import BadInput, Failure
from gateway.requests.page_feed import PageSettings
from gateway.web.forms import form, own_path, read_form
from gateway.web.guessing import try_secret
from gateway.web.rendering import PageError, explain, redirect, render
from gateway.web.routes import Needs, Route
from gateway.web.state import page
from gateway.web.visitors import translator_for, visitor

_HEADERS = {
    # Inline styles are the plots' own. Nothing may come from another host.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="pego-gateway", charset="UTF-8"'}


def gate(settings: PageSettings, routes: Mapping[web.AbstractRoute, Route]) -> Middleware:
    """Returns the middleware that admits a request, and turns each refusal into a page."""
    own_name = socket.gethostname()
    given = (settings.host, urlsplit(settings.url or "").hostname or "localhost", *settings.allowed_hosts)
    names = {name.lower() for name in ("localhost", own_name, f"{own_name}.local", *given)}

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_known_host(request.headers.get("Host", ""), names):
            raise web.HTTPForbidden(text="This host name is not known here; add it to web.allowed_hosts.\n")
        try:
            await _admit(request, routes.get(request.match_info.route))
            return await handler(request)
        except web.HTTPNotFound:
            return render(request, "refusal.html", 404, sentence=translator_for(request)._("There is no such page."))
        except web.HTTPMethodNotAllowed:
            if request.method != "GET":
                raise
            # A browser comes back to where a form was sent. The page above that address is the nearest there is.
            raise redirect(request, own_path(request.rel_url.raw_path.rpartition("/")[0])) from None
        except PageError as refusal:
            return render(request, "refusal.html", refusal.status, sentence=refusal.sentence)
        except Failure as failure:
            status = 400 if failure.text or isinstance(failure, BadInput) else 503
            return render(request, "refusal.html", status, sentence=explain(request, failure))

    return middleware


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


def is_shared_password(request: web.Request, given: str) -> bool:
    password = page(request).settings.password
    return bool(password and hmac.compare_digest(given.encode(), password.encode()))


async def _admit(request: web.Request, route: Route | None) -> None:
    """Raises unless the visitor may use the route.

    A path that has no route is treated as a viewer's, so that strangers learn nothing from it.
    """
    needs: Needs = route.needs if route else "viewer"
    who = visitor(request)
    has_entered_code = who.is_logged_in and who.may("installer")
    if page(request).setup_code.read() and not has_entered_code and not (route and route.before_setup):
        raise redirect(request, "/code")
    if who.role is None and needs != "anyone":
        await _check_shared_password(request)
    if not who.may(needs):
        raise _refusal_of(request)
    if route and route.method == "POST":
        await read_form(request, route.upload)
        if not (route.has_own_token or has_csrf_token(request)):
            if has_entered_code and route.before_setup:  # The code was sent twice, and the first renewed the token.
                raise redirect(request, "/code")
            sentence = translator_for(request)._("This form is out of date, or cookies are off. Open its page again.")
            raise PageError(403, sentence)


def has_csrf_token(request: web.Request) -> bool:
    return hmac.compare_digest(form(request).get("csrf", "").encode(), visitor(request).csrf_token.encode())


def _basic_auth_password(request: web.Request) -> str:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return ""
    try:
        return base64.b64decode(encoded).decode().partition(":")[2]
    except ValueError:
        return ""


async def _check_shared_password(request: web.Request) -> None:
    """Makes the visitor a viewer if the request carries `web.password`."""
    given = _basic_auth_password(request)
    if given and await try_secret(request, "", lambda: is_shared_password(request, given)):
        visitor(request).role = "viewer"


def _refusal_of(request: web.Request) -> Exception:
    who = visitor(request)
    translator = translator_for(request)
    if who.name:
        return PageError(403, translator._("Your role does not allow this. Ask the installer."))
    is_browser = "text/html" in request.headers.get("Accept", "")
    # A site without users keeps the browser's own password prompt, which wall displays answer from their URL.
    if is_browser and (who.role or page(request).users.path.exists()):
        back = request.rel_url.raw_path_qs if request.method == "GET" else "/"
        return redirect(request, f"/login?next={quote(back, safe='')}")
    if who.role:
        return PageError(403, translator._("Log in to do this."))
    return web.HTTPUnauthorized(headers=_CHALLENGE, text=translator._("Enter the password, with any user name.") + "\n")


def _is_known_host(header: str, names: set[str]) -> bool:
    """Guards against DNS rebinding: another site can point its name at us, but Host then holds that name."""
    host = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host.lower().rstrip(".") in names
    return True
