"""The screen of the site's name, language, time zone and address. At the first start it also makes the first user."""

import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.processes.jobs import job
from gateway.system.hosts import is_loopback
from gateway.translation.phrases import setup as phrases
from gateway.translation.translator import languages
from gateway.users.accounts import LONGEST_NAME, LONGEST_PASSWORD, SHORTEST_PASSWORD
from gateway.web.login import add_first_user, language_names
from gateway.web.rendering import PageError
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection, sent_form
from gateway.web.setup.saving import SaveResult, answer_save, put, save_change, section_of
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job
from gateway.web.visitors import set_language, visitor

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()

_REGIONS = ("Africa", "America", "Antarctica", "Arctic", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP")


@dataclass(frozen=True)
class SiteScreen(Screen):
    """The values of `site.html`."""

    name: str | None
    language: str
    time_zone: str | None
    time_zones: list[str]
    url: str | None


@routes.get("/setup/site", "installer")
async def show_site(
    request: web.Request, rejection: Rejection | None = None, refusal: str | None = None
) -> web.Response:
    return show(
        request,
        "site.html",
        await run_cached(request, read_site),
        rejection,
        refusal=refusal,
        languages=language_names(),
        longest_name=LONGEST_NAME,
        lengths=(SHORTEST_PASSWORD, LONGEST_PASSWORD),
        offered_url=None if visitor(request).name else address_for_phones(request),
    )


@routes.post("/setup/site", "installer")
async def post_site(request: web.Request) -> web.Response:
    form = sent_form(request)
    if not visitor(request).name:
        set_language(request, form.exact("language"))
        try:
            await add_first_user(request, form.exact("user"), form.exact("password"), visitor(request).language)
        except PageError as error:
            return await show_site(request, refusal=error.sentence)
    screen = await run_cached(request, read_site)
    then = "/setup/line" if screen.config.first_start else "/setup?saved"
    result = await run_job(request, save_site, form)
    return await answer_save(request, result, show_site, then)


def address_for_phones(request: web.Request) -> str | None:
    """Returns the address that this browser used, unless it leads no phone here or a proxy may have changed it."""
    is_relayed = is_loopback(request.remote or "") or any(name in request.headers for name in _PROXY_HEADERS)
    if is_relayed or is_loopback(request.url.host or ""):
        return None
    return str(request.url.origin())


@job(deadline=FORM_DEADLINE)
def read_site(config_path: Path) -> SiteScreen:
    import zoneinfo

    site = load_checked_site(config_path)
    config = site.config
    zones = {zone for zone in zoneinfo.available_timezones() if zone.partition("/")[0] in _REGIONS}
    return SiteScreen(
        config=status_of(site),
        name=config.site,
        language=config.language,
        time_zone=config.time_zone,
        time_zones=sorted(zones | {"UTC", config.time_zone or "UTC"}),
        url=config.web.url if config.web else None,
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_site(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _change_site)


def _change_site(draft: "ConfigDraft", form: Form) -> None:
    from gateway.config.fields import Secret, WebAddress
    from gateway.config.locale import TimeZone

    old = draft.site.config
    language = form.choice("language", languages())
    put(draft.data, "site", form.name("site"))
    if language != old.language:
        put(draft.data, "language", language)
    put(draft.data, "time_zone", form.optional("time_zone", TimeZone, phrases.NOT_OFFERED()))
    if not old.web:
        return
    url = form.optional("url", WebAddress, phrases.BAD_WEB_ADDRESS())
    if form.has("url") and url != old.web.url:
        put(section_of(draft.data, "web"), "url", url)
    if form.checked("reading_password", Secret, phrases.BAD_TEXT()):
        if len(form.exact("reading_password")) < SHORTEST_PASSWORD:
            raise FormError("reading_password", phrases.SHORT_PASSWORD(least=SHORTEST_PASSWORD))
        put(section_of(draft.data, "web"), "password", form.exact("reading_password"))
    elif old.first_start and not old.web.password:
        # Without a password, anybody on the network could read the page.
        put(section_of(draft.data, "web"), "password", secrets.token_urlsafe(18))
