"""The screens of the settings. Each route needs an installer."""

from gateway.web.setup import saving
from gateway.web.setup.screens import (
    backup,
    broker,
    check,
    daily_backup,
    found,
    line,
    menu,
    recipient,
    recipients,
    reports,
    room,
    rooms,
    scan,
    site,
)

_MODULES = (
    menu,
    site,
    scan,
    found,
    line,
    rooms,
    room,
    recipients,
    recipient,
    reports,
    broker,
    backup,
    daily_backup,
    check,
    saving,
)

ROUTES = [module.routes for module in _MODULES]
