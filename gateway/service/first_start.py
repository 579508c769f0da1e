"""The one-time code, with which the first person claims a new gateway."""

import logging
import os

from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.system.hosts import page_address
from gateway.users.accounts import Users
from gateway.users.setup_code import SetupCode

log = logging.getLogger(__name__)


def update_setup_code(site: Site, *, is_restored: bool = False) -> None:
    """Creates or removes the code. There is one while the site awaits its first start and has no user.

    A restored site that brings no user keeps the code, so that whoever entered it can make one.
    """
    if not (site.config.first_start or os.path.exists(SetupCode(site.database.parent).path)):
        return
    try:
        _update_setup_code(site, is_restored)
    except OSError as error:
        folder = site.database.parent
        raise Failure(f"cannot keep the one-time code in {folder} ({error.strerror}); make it writable") from None


def _update_setup_code(site: Site, is_restored: bool) -> None:
    code = SetupCode(site.database.parent)
    web = site.config.web
    if not (web and (site.config.first_start or is_restored)) or Users(site.database.parent).all():
        code.remove()
        return
    address = web.url or page_address(web.host, web.port)
    log.warning("first start: open %s and enter the one-time code %s", address, code.create())
