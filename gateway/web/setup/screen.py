"""Shows a screen: its values from the config, and after a mistake the form that was sent."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web
from multidict import MultiDict

from gateway.errors import BadInput
from gateway.processes.jobs import job
from gateway.translation.phrases import setup as phrases
from gateway.web.forms import form
from gateway.web.rendering import explain, render
from gateway.web.setup.form import Rejection
from gateway.web.setup.worker import FORM_DEADLINE

if TYPE_CHECKING:
    from gateway.config.loading import Site


@dataclass(frozen=True)
class ConfigStatus:
    """The facts about the config file that every screen needs."""

    revision: str  # A form sends this back, so that it cannot undo a later edit by hand.
    first_start: bool


@dataclass(frozen=True)
class Screen:
    """The base of each screen's values. They go to the page's process, so they must never hold a secret."""

    config: ConfigStatus

    @property
    def fingerprint(self) -> str:
        """Sums up what the screen shows, to tell a change of that from one elsewhere in the config."""
        shown = repr(replace(self, config=ConfigStatus("", self.config.first_start)))
        return hashlib.sha256(shown.encode(errors="replace")).hexdigest()[:16]


def load_checked_site(config_path: Path) -> "Site":
    """Loads the config for a job. A mistake in it is raised in a wording that the page can translate."""
    from gateway.config.credentials import load_targets
    from gateway.config.loading import load_site

    try:
        site = load_site(config_path)
        load_targets(site)
    except BadInput as error:
        raise BadInput(phrases.FILE_HAS_MISTAKE(detail=str(error))) from None
    return site


def status_of(site: "Site") -> ConfigStatus:
    return ConfigStatus(site.revision, site.config.first_start)


@job(deadline=FORM_DEADLINE)
def read_plain_screen(config_path: Path) -> Screen:
    """Reads the values of a screen that shows nothing of its own from the config."""
    return Screen(status_of(load_checked_site(config_path)))


def has_same_values(request: web.Request, screen: Screen) -> bool:
    """Returns whether the screen's values are still those with which the sent form was shown."""
    return form(request).get("fingerprint") == screen.fingerprint


def show(
    request: web.Request,
    template: str,
    screen: Screen,
    rejection: Rejection | None = None,
    *,
    refusal: str | None = None,
    remembered: MultiDict[str] | None = None,
    **more: object,
) -> web.Response:
    """Renders the template, which finds the values under `screen`. `more` is what does not come from the config.

    After a `rejection` the fields show what was typed, unless the file has changed them meanwhile. A `refusal` is a
    translated sentence that rejects the form too. A `remembered` form is one that was sent earlier.
    """
    is_stale = rejection is not None and rejection.is_stale
    sent = form(request) or remembered or MultiDict()
    if is_stale and has_same_values(request, screen):
        rejection = Rejection(phrases.CHANGED_ELSEWHERE())
        sent = sent.copy()
        sent["revision"] = screen.config.revision
    elif is_stale:
        sent = MultiDict()
    if is_stale:
        status = 409
    elif rejection or refusal:
        status = 400
    else:
        status = 200
    return render(
        request,
        f"setup/{template}",
        status,
        screen=screen,
        config=screen.config,
        sent=sent,
        doubts=rejection.doubts if rejection else (),
        mistake=rejection.mistake if rejection else None,
        wrong_field=rejection.field if rejection else None,
        refusal=refusal,
        is_saved="saved" in request.query,
        explain=partial(explain, request),
        **more,
    )
