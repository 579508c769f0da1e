"""The one-time code, with which the first person claims a new gateway."""

import logging
import os
import socket

from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.users.accounts import Users
from gateway.users.setup_code import SetupCode

log = logging.getLogger(__name__)


def keep_setup_code(site: Site, *, is_restored: bool = False) -> None:
    """There is a code while the site awaits its first start and has no user.

    A restored site that brings no user keeps the code, so that whoever entered it can make one.
    """
    if not (site.config.first_start or os.path.exists(SetupCode(site.database.parent).path)):
        return
    try:
        _keep_setup_code(site, is_restored)
    except OSError as error:
        folder = site.database.parent
        raise Failure(f"cannot keep the one-time code in {folder} ({error.strerror}); make it writable") from None


def _keep_setup_code(site: Site, is_restored: bool) -> None:
    code = SetupCode(site.database.parent)
    web = site.config.web
    if not (web and (site.config.first_start or is_restored)) or Users(site.database.parent).all():
        code.remove()
        return
    host = f"{socket.gethostname()}.local" if web.host in ("0.0.0.0", "::") else web.host
    address = web.url or f"http://{f'[{host}]' if ':' in host else host}:{web.port}/"
    log.warning("first start: open %s and enter the one-time code %s", address, code.create())
