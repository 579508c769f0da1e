"""Who sends a request, and so what they may do and which language they read."""

import contextlib
import hmac
import ipaddress
import re
import time
from dataclasses import dataclass

from aiohttp import web

from gateway.errors import Failure
from gateway.translation.translator import Translator, languages
from gateway.users.accounts import ROLES, Role, User
from gateway.users.sessions import LoginSession, digest, new_token
from gateway.web.routes import Needs
from gateway.web.state import PageState, page

LANGUAGE_COOKIE = "pego_language"
_COOKIE_LASTS = 400 * 86400  # the most that browsers allow; the gateway itself ends a login that is not used


@dataclass
class Visitor:
    token: str  # of its browser, which has one before it logs in too
    language: str
    name: str = ""  # empty unless it is a user
    role: Role | None = None
    session: LoginSession | None = None  # also one that has ended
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


def translator(request: web.Request) -> Translator:
    return Translator(visitor(request).language, page(request).settings.vocabulary, time.time())


def source_of(request: web.Request) -> str:
    """Whose wrong guesses these are. A browser that has logged in before is judged by its own alone."""
    if visitor(request).session:
        return digest(visitor(request).token)
    address = request.remote or ""
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(address).is_loopback:  # only a proxy on this machine is believed
            return request.headers.get("X-Forwarded-For", address).rpartition(",")[2].strip()[:60]
    return address


def log_in(request: web.Request, name: str, secret: str) -> None:
    """The browser gets a new token, since someone else may have planted the old one."""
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
    """A cookie with no path holds for the folder of its page. So only pages at the top set it, whose folder is the
    whole site, under a proxy's sub-path too."""
    if request.rel_url.raw_path.count("/") == 1:
        set_cookie(request, response, _cookie_name(request), visitor(request).token)


def set_cookie(request: web.Request, response: web.StreamResponse, name: str, value: str) -> None:
    secure = "; Secure" if request.headers.get("X-Forwarded-Proto") == "https" else ""
    response.headers.add("Set-Cookie", f"{name}={value}; Max-Age={_COOKIE_LASTS}; HttpOnly; SameSite=Lax{secure}")


def _identify(request: web.Request) -> Visitor:
    state = page(request)
    token = _cookie(request, _cookie_name(request))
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
    wishes = [
        user and who.name and user.language,
        session and session.language,
        _cookie(request, LANGUAGE_COOKIE),
        code and request.headers.get("Accept-Language", "")[:2],  # the site has no language of its own yet
    ]
    who.language = next((str(wish) for wish in wishes if wish and wish in languages()), who.language)
    return who


def _user(state: PageState, name: str) -> User | None:
    with contextlib.suppress(Failure):  # the login form says what is wrong with the file
        return state.users.find(name)
    return None


def _proves(session: LoginSession | None, secret: str) -> bool:
    return session is not None and hmac.compare_digest(session.proof, digest(secret))


def _cookie_name(request: web.Request) -> str:
    """Browsers do not keep the cookies of two ports apart. Two containers differ only in the port that is asked for."""
    port = re.search(r":([0-9]{1,5})$", request.headers.get("Host", ""))
    return f"pego_{port[1] if port else 'session'}"


def _cookie(request: web.Request, name: str) -> str:
    """Of two with one name, the first belongs to the longer path, which is ours."""
    found = re.search(rf"(?:^|;) *{name}=([A-Za-z0-9_-]{{1,64}})", request.headers.get("Cookie", ""))
    return found[1] if found else ""
