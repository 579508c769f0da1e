"""Runs in Home Assistant's own environment: the real core with its MQTT integration, driven by lines of JSON."""

import asyncio
import importlib.util
import json
import logging
import sys

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import device_registry, entity_registry, storage
from homeassistant.setup import async_setup_component
from homeassistant.util import unit_system

USER = "the-phones-user"
warnings = []
notifications = []
registry_changes = []


class Warnings(logging.Handler):
    def emit(self, record):
        # The warnings that are left out tell of a busy test machine, and of how Home Assistant calls its own code.
        is_about_speed = record.name == "asyncio" or str(record.msg).startswith("Updating state for")
        if not is_about_speed and record.name != "homeassistant.helpers.frame":
            warnings.append(self.format(record))


async def web_server_config(hass, settings):
    """The current release keeps these settings in its storage. The oldest takes them from YAML."""
    if not importlib.util.find_spec("homeassistant.components.http.config"):
        return {"http": settings}
    from homeassistant.components.http import config as http

    stable = http.HTTP_STORAGE_SCHEMA(settings) | {"created_at": "2026-01-01T00:00:00+00:00"}
    store = storage.Store(hass, http.STORAGE_VERSION, http.STORAGE_KEY, minor_version=http.STORAGE_MINOR_VERSION)
    await store.async_save({http.KEY_STABLE: stable, http.KEY_PENDING: None, http.KEY_YAML_MIGRATION_DONE: True})
    return {}


async def start(folder, broker_port, http_port, units):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    hass.config.units = unit_system.get_unit_system(units)
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    config = await web_server_config(hass, {"server_host": ["127.0.0.1"], "server_port": int(http_port)})
    for component in ("homeassistant", "http", "mqtt"):
        assert await async_setup_component(hass, component, config), warnings
    hass.bus.async_listen(
        entity_registry.EVENT_ENTITY_REGISTRY_UPDATED, lambda event: registry_changes.append(dict(event.data))
    )
    await hass.async_start()
    if not hass.config_entries.async_entries("mqtt"):
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        broker = {"broker": "127.0.0.1", "port": int(broker_port)}
        if "other_settings" in flow["data_schema"].schema:  # in newer releases
            broker["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        assert (await hass.config_entries.flow.async_configure(flow["flow_id"], broker))["type"] == "create_entry"
    hass.services.async_register("notify", "phone", lambda call: notifications.append(dict(call.data)))
    return hass


def snapshot(hass):
    (mqtt,) = hass.config_entries.async_entries("mqtt")
    found = device_registry.async_entries_for_config_entry(device_registry.async_get(hass), mqtt.entry_id)
    devices = {device.id: device for device in found}
    entities = {}
    for entry in entity_registry.async_get(hass).entities.values():
        state = hass.states.get(entry.entity_id)
        entities[entry.entity_id] = {
            "unique_id": entry.unique_id,
            "category": entry.entity_category,
            "disabled": entry.disabled,
            "state": state and state.state,
            **(state.attributes if state else {}),
        }
    described = {
        device.name: [device.manufacturer, device.model, device.sw_version, via and via.name]
        for device in devices.values()
        for via in [devices.get(device.via_device_id)]
    }
    made_or_removed = [change for change in registry_changes if change["action"] != "update"]
    told = {"warnings": warnings, "notifications": notifications, "registry_changes": made_or_removed}
    return {"entities": entities, "devices": described} | told


async def obey(hass, order):
    if "service" in order:
        await hass.services.async_call(*order["service"].split("."), order["data"], blocking=True)
    elif "automation" in order:
        assert await async_setup_component(hass, "automation", order), warnings
    elif "fire" in order:
        hass.bus.async_fire(order["fire"], order["data"], context=core.Context(user_id=USER))
    elif "show_in" in order:
        for entity_id in order["entities"]:
            options = {"unit_of_measurement": order["show_in"]}
            entity_registry.async_get(hass).async_update_entity_options(entity_id, entity_id.split(".")[0], options)
    elif "person" in order:
        hass.states.async_set("person.owner", "home", {"friendly_name": order["person"], "user_id": USER})
    elif "delete_device" in order:
        (mqtt,) = hass.config_entries.async_entries("mqtt")
        registry = device_registry.async_get(hass)
        devices = device_registry.async_entries_for_config_entry(registry, mqtt.entry_id)
        registry.async_remove_device(next(device.id for device in devices if device.name == order["delete_device"]))
    elif "enable_all" in order:
        registry = entity_registry.async_get(hass)
        for entity_id in list(registry.entities):
            registry.async_update_entity(entity_id, disabled_by=None)


async def main():
    logging.getLogger().addHandler(Warnings(logging.WARNING))
    hass = await start(*sys.argv[1:])
    while line := await asyncio.to_thread(sys.stdin.readline):
        await obey(hass, json.loads(line))
        print(json.dumps(snapshot(hass), default=str), flush=True)
    await hass.async_stop()


asyncio.run(main())
