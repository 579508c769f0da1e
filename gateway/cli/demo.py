import asyncio
import contextlib
import logging
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import warnings
from collections import deque
from collections.abc import AsyncIterator
from datetime import datetime
from pathlib import Path

import click
import yaml
from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from gateway.alarms.problems.wording import what
from gateway.device.device import Device
from gateway.errors import Failure
from gateway.profiles.catalog import load_catalog
from gateway.service.daemon import Daemon, load
from gateway.simulator.demo_site import DemoSite
from gateway.simulator.phone import Phone
from gateway.simulator.ports import Pty
from gateway.system import tasks
from gateway.translation.translator import Translator
from gateway.users.accounts import Users, new_user

_HOST = "127.0.0.1"
_USER = "demo"
_COLOURS = {"failure": "red", "success": "green"}
_PLAIN_EVERY = 5


@click.command()
def demo() -> None:
    """Try it with no hardware: a simulated shop with a week of records, a broker, a phone and the gateway."""
    with tempfile.TemporaryDirectory(prefix="pego-demo-") as folder:
        tasks.run(_demo(Path(folder)))


def _free_port(wanted: int) -> int:
    try:
        listener = socket.create_server((_HOST, wanted))
    except OSError:
        listener = socket.create_server((_HOST, 0))
    with listener:
        return int(listener.getsockname()[1])


@contextlib.asynccontextmanager
async def _broker(port: int) -> AsyncIterator[None]:
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise Failure("the demo needs its broker; install the 'demo' extra, as in: pip install '.[demo]'") from None
    warnings.filterwarnings("ignore", module="amqtt")
    broker = Broker({
        "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    })  # fmt: skip
    await broker.start()
    try:
        yield
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)


async def _demo(folder: Path) -> None:
    console = Console(highlight=False)
    recent = _RecentLog()
    phone = Phone()
    shop = DemoSite(load_catalog())
    mqtt_port = _free_port(1883)
    web_port = _free_port(8080)
    async with contextlib.AsyncExitStack() as stack:
        buses = []
        for name, wire in shop.wires.items():
            pty = stack.enter_context(contextlib.closing(Pty(wire, folder / name)))
            buses.append({"name": name, "port": pty.port, "devices": shop.devices(name)})
        await stack.enter_async_context(phone.listening())
        config = {
            "site": "Demo shop",
            "mqtt": {"host": _HOST, "port": mqtt_port},
            "state_dir": str(folder),
            "history": {"interval": "10s"},
            "web": {"port": web_port},
            "notify": {"urls": [{"url": phone.url, "name": "Owner"}]},
            "poll": {"alarms": "1s", "measurements": "1s", "settings": "10s"},
            "buses": buses,
        }
        path = folder / "config.yaml"
        path.write_text(yaml.safe_dump(config, sort_keys=False))
        site, credentials = load(path)
        console.print("Simulating the past week…")
        shop.store_past_week(site)
        password = secrets.token_hex(6)
        Users(folder).add(new_user(_USER, "installer", password))
        await stack.enter_async_context(_broker(mqtt_port))
        daemon = Daemon(site, credentials)
        _introduce(console, path, mqtt_port, web_port, password)
        stack.push_async_callback(tasks.cancel, asyncio.create_task(shop.run()))
        stack.push_async_callback(tasks.cancel, asyncio.create_task(_show(console, daemon, phone, recent)))
        await daemon.run(stop_on=(signal.SIGINT, signal.SIGTERM, signal.SIGHUP))


def _introduce(console: Console, config: Path, mqtt_port: int, web_port: int, password: str) -> None:
    if shutil.which("mosquitto_pub"):
        # With QoS 0 the client is gone so soon that amqtt may drop its message.
        line = f"mosquitto_pub -h {_HOST} -p {mqtt_port} -q 1 -t pego/freezer/setpoint/set -m -22"
    else:
        line = f"{sys.executable} -m gateway write -c {config} freezer setpoint=-22"
    for text in (
        f"Broker: {_HOST}:{mqtt_port}    Status page: http://{_HOST}:{web_port}    Ctrl-C ends the demo.",
        f"To acknowledge an alarm on the page, log in as {_USER} with the password {password}",
        "To change the freezer's setpoint, paste this into another terminal:",
        f"  {line}",
        "The fish room's plant has failed, and the dairy's door will be left open. Their delays are cut to 15 s.\n",
    ):
        console.print(text, markup=False, soft_wrap=True)


class _RecentLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: deque[str] = deque(maxlen=3)
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        logging.basicConfig(level=logging.CRITICAL, handlers=[self], force=True)
        logging.getLogger("gateway").setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))


def _row(device: Device, alarms: list[str]) -> tuple[Text, Text, Text]:
    profile = device.profile
    values = device.values
    if not (device.online and profile):
        return Text(device.name), Text("connecting", "dim"), Text()
    points = [profile.points[key] for key in profile.header.headline[:3]]
    shown = (f"{point.title.removesuffix(' temperature')} {point.label(values.get(point.key))}" for point in points)
    return Text(device.name), Text(", ".join(shown)), Text(", ".join(alarms), "bold red") if alarms else Text("none")


def _controllers(daemon: Daemon) -> Table:
    table = Table("Controller", "Values", "Alarms", box=box.SIMPLE_HEAD, show_edge=False)
    gateway = daemon.gateway
    translator = Translator("en", gateway.site.catalog.vocabulary)
    active = gateway.problems.active
    for device in gateway.devices:
        alarms = [
            translator.say(what(each.condition)) for each in active if each.is_alarm and each.device == device.slug
        ]
        table.add_row(*_row(device, alarms))
    return table


def _messages(phone: Phone) -> Panel:
    """Shows the phone's messages. The newest comes first, so that a small terminal cuts off the oldest."""
    lines = []
    for message in reversed(phone.messages):
        title = f"{datetime.fromtimestamp(message.time):%H:%M:%S}  {message.title}"
        lines += [Text(title, f"bold {_COLOURS.get(message.kind, '')}"), Text(message.body)]
    return Panel(Group(*lines or [Text("No message yet.", "dim")]), title="The owner's phone", title_align="left")


async def _show(console: Console, daemon: Daemon, phone: Phone, recent: _RecentLog) -> None:
    def view() -> Group:
        return Group(_controllers(daemon), _messages(phone), Text("\n".join(recent.lines), "dim"))

    await asyncio.sleep(1)
    # amqtt ignores MQTT 5, and finding that out takes some seconds.
    while not daemon.gateway.health().is_broker_connected:
        await asyncio.sleep(0.1)
    with Live(console=console, auto_refresh=False) if console.is_terminal else contextlib.nullcontext() as screen:
        while True:
            if screen:
                screen.update(view(), refresh=True)
            else:
                console.print(view())
            await asyncio.sleep(0.5 if screen else _PLAIN_EVERY)
