"""Loads what the settings' jobs need, once for their worker. That takes seconds on a small Pi.

A job that imports a module which is not loaded here still works, but pays for the import each time that it runs.
"""

# ruff: noqa: F401

import zoneinfo

import segno

import gateway.alarms.delivery.trial
import gateway.commissioning.check_up
import gateway.commissioning.guard_checks
import gateway.commissioning.past_alarms
import gateway.commissioning.search
import gateway.config.editing
import gateway.mqtt.trial
import gateway.records.backup.restoring
import gateway.records.backup.writing
import gateway.service.line_access
import gateway.web.setup.line_trial
import gateway.web.setup.losses
import gateway.web.setup.screens
from gateway.config.schema import Config
from gateway.profiles.catalog import load_catalog

load_catalog()
Config.model_rebuild()
