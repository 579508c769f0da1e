"""Answers with a page, in the visitor's language. Links are relative, so they work under any sub-path."""

import time
from functools import partial
from pathlib import Path

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup
from multidict import MultiDict

from gateway.errors import Failure
from gateway.web.state import SENT_FORM, page
from gateway.web.visitors import send_token, translator_for, visitor

_FOLDER = Path(__file__).parent
_MOST_NOTICES = 200

TEMPLATES = Environment(
    loader=ChoiceLoader(
        [
            FileSystemLoader(_FOLDER / "templates"),
            PrefixLoader({"setup": FileSystemLoader(_FOLDER / "setup" / "templates")}),
        ]
    ),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def as_sentence(text: str, keeps_case: bool = False) -> str:
    """Gives a text its capital and its full stop."""
    begun = text if keeps_case else text[:1].upper() + text[1:]
    return begun if begun.endswith((".", "?", "!", "…")) else begun + "."


TEMPLATES.filters["sentence"] = as_sentence


class PageError(Exception):
    """Refuses a request with a page that holds one sentence, in the visitor's language."""

    def __init__(self, status: int, sentence: str) -> None:
        super().__init__(sentence)
        self.status = status
        self.sentence = sentence


def url(request: web.Request, path: str) -> str:
    """Turns a path like `/alarms` into a link that leads there from this request's page."""
    return ("../" * (request.rel_url.raw_path.count("/") - 1) or "./") + path.lstrip("/")


def is_refresh(request: web.Request) -> bool:
    """Returns True if the page's script asks, to renew the parts marked `data-live`."""
    return "X-Refresh" in request.headers


def render(request: web.Request, template: str, /, status: int = 200, **values: object) -> web.Response:
    state = page(request)
    who = visitor(request)
    translator = translator_for(request)
    shared = {
        "_": translator._,
        "n_": translator.n_,
        "p_": translator.p_,
        "translator": translator,
        "url": partial(url, request),
        "csrf": Markup('<input type="hidden" name="csrf" value="{}">').format(who.csrf_token),
        "visitor": who,
        "sent": request.get(SENT_FORM, MultiDict()),  # A form that is shown again has what was typed.
        "path": request.path,
        # The answer to a form is not refreshed.
        "here": request.rel_url.raw_path_qs if request.method == "GET" else "",
        "site_name": state.settings.title,
        "view": state.view,
        "has_records": state.settings.source is not None,
        "is_first_start": state.setup_code.read() is not None,
        "flash": None if is_refresh(request) else state.notices.pop(who.token, None),
        "is_refresh": is_refresh(request),
        "now": time.time(),
    }
    html = TEMPLATES.get_template(template).render(shared | values)
    response = web.Response(text=html, status=status, content_type="text/html")
    if not is_refresh(request):  # A refresh in another tab must not undo a login that has just happened.
        send_token(request, response)
    return response


def redirect(request: web.Request, path: str, notice: str | None = None) -> web.HTTPSeeOther:
    """Returns a redirect, for the caller to raise. The `notice` is shown once, on the next page."""
    if notice:
        notices = page(request).notices
        notices[visitor(request).token] = notice
        if len(notices) > _MOST_NOTICES:
            del notices[next(iter(notices))]
    response = web.HTTPSeeOther("/")
    response.headers["Location"] = url(request, path)
    if request.method == "POST":
        send_token(request, response)
    return response


def explain(request: web.Request, failure: Failure) -> str:
    """Words a failure and its fix in the visitor's language."""
    translator = translator_for(request)
    if failure.text is None:
        return translator._("That did not work. The gateway says: {cause}", cause=str(failure))
    if fix := translator.fix(failure.text):
        return translator._("{cause}. {fix}", cause=translator.say(failure.text).rstrip("."), fix=fix)
    return translator.say(failure.text)
