"""Identifies the sender of a request: their role, and the language that they read."""

import contextlib
import hmac
import ipaddress
import re
import time
from dataclasses import dataclass

from aiohttp import web

from gateway.errors import Failure
from gateway.notation import DAY
from gateway.translation.translator import Translator, languages
from gateway.users.accounts import ROLES, Role, User
from gateway.users.sessions import LoginSession, digest, new_token
from gateway.web.routes import Needs
from gateway.web.state import PageState, page

_LANGUAGE_COOKIE = "pego_language"
# Browsers allow no longer time. The gateway itself ends a login that is not used.
_COOKIE_LASTS = 400 * DAY


@dataclass
class Visitor:
    """The sender of a request."""

    token: str  # A browser has its token before it logs in too.
    language: str
    name: str = ""  # This is empty unless the visitor is a user.
    role: Role | None = None
    session: LoginSession | None = None  # The session may have ended.
    is_logged_in: bool = False

    def may(self, needs: Needs) -> bool:
        return needs == "anyone" or (self.role is not None and ROLES.index(self.role) >= ROLES.index(needs))

    @property
    def csrf_token(self) -> str:
        return digest(f"form {self.token}")


_VISITOR = web.RequestKey("visitor", Visitor)


def visitor(request: web.Request) -> Visitor:
    if _VISITOR not in request:
        request[_VISITOR] = _identify(request)
    return request[_VISITOR]


def translator_for(request: web.Request) -> Translator:
    return Translator(visitor(request).language, page(request).settings.vocabulary, time.time())


def address_of(request: web.Request) -> str:
    address = request.remote or ""
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(address).is_loopback:  # Only a proxy on this machine is believed.
            return request.headers.get("X-Forwarded-For", address).rpartition(",")[2].strip()[:60]
    return address


def log_in(request: web.Request, name: str, secret: str) -> None:
    """Logs a browser in. It gets a new token, since someone else may have planted the old one."""
    who = visitor(request)
    sessions = page(request).sessions
    sessions.forget(who.token)
    who.token = new_token()
    sessions.open(who.token, name, secret)


def set_language(request: web.Request, language: str) -> None:
    who = visitor(request)
    if language not in languages():
        return
    who.language = language
    if who.name:
        page(request).users.change(who.name, language=language)
    elif who.session:
        who.session.language = language
        page(request).sessions.save()


def send_token(request: web.Request, response: web.StreamResponse) -> None:
    """Sets the session's cookie, but only on a page at the top.

    A cookie with no path holds for the folder of its page. That folder is then the whole site, under a proxy's
    sub-path too.
    """
    if request.rel_url.raw_path.count("/") == 1:
        _set_cookie(response, _cookie_name(request), visitor(request).token, is_secure=_is_https(request))


def send_language(request: web.Request, response: web.StreamResponse) -> None:
    _set_cookie(response, _LANGUAGE_COOKIE, visitor(request).language, is_secure=False)


def _set_cookie(response: web.StreamResponse, name: str, value: str, *, is_secure: bool) -> None:
    secure = "; Secure" if is_secure else ""
    response.headers.add("Set-Cookie", f"{name}={value}; Max-Age={_COOKIE_LASTS}; HttpOnly; SameSite=Lax{secure}")


def _identify(request: web.Request) -> Visitor:
    state = page(request)
    token = _cookie(request, _cookie_name(request)) or _token_of_older_release(request)
    who = Visitor(token if len(token) == len(new_token()) else new_token(), state.settings.language)
    session = state.sessions.find(who.token)
    who.session = session
    user = _user(state, session.name) if session and session.name else None
    code = state.setup_code.read()
    password = state.settings.password
    if user and _proves(session, user.password_hash):
        who.name = user.name
        who.role = user.role
    elif code and _proves(session, code):
        who.role = "installer"
    elif password and _proves(session, password):
        who.role = "viewer"
    who.is_logged_in = who.role is not None
    if who.role is None and not password:
        who.role = "viewer"
    preferences = [
        user and who.name and user.language,
        session and session.language,
        _cookie(request, _LANGUAGE_COOKIE),
        code and request.headers.get("Accept-Language", "")[:2],  # The site has no language of its own yet.
    ]
    who.language = next((str(each) for each in preferences if each and each in languages()), who.language)
    return who


def _user(state: PageState, name: str) -> User | None:
    with contextlib.suppress(Failure):  # The login form says what is wrong with the file.
        return state.users.find(name)
    return None


def _proves(session: LoginSession | None, secret: str) -> bool:
    return session is not None and hmac.compare_digest(session.proof, digest(secret))


def _cookie_name(request: web.Request) -> str:
    """Gives each gateway, port and scheme a cookie of its own.

    A browser sends a host's cookies to all its ports, and a proxy may hide which port was asked for. And a page that
    came over http may not replace a secure cookie.
    """
    scheme = "https" if _is_https(request) else "http"
    return f"pego_{page(request).sessions.gateway_id}_{scheme}{_port(request)}"


def _token_of_older_release(request: web.Request) -> str:
    """Returns the token of a login from before the cookie had the gateway's id in its name."""
    token = _cookie(request, f"pego_{_port(request) or 'session'}")
    return token if page(request).sessions.find(token) else ""


def _port(request: web.Request) -> str:
    port = re.search(r":([0-9]{1,5})$", request.headers.get("Host", ""))
    return port[1] if port else ""


def _is_https(request: web.Request) -> bool:
    return request.headers.get("X-Forwarded-Proto") == "https"


def _cookie(request: web.Request, name: str) -> str:
    """Returns a cookie's value. Of two with one name, the first belongs to the longer path, which is ours."""
    found = re.search(rf"(?:^|;) *{name}=([A-Za-z0-9_-]{{1,64}})", request.headers.get("Cookie", ""))
    return found[1] if found else ""
