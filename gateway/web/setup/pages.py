"""The routes of the settings. Each needs an installer."""

from gateway.web.setup import backups, lines, recipients, rooms, saving, site

ROUTES = [module.routes for module in (site, lines, rooms, recipients, backups, saving)]
