import asyncio
import contextlib
import math
import signal
import sys
import tempfile
from pathlib import Path

import click

from gateway.bus.capture import pcapng
from gateway.bus.timing import Parity, Timing
from gateway.cli.options import profiles_option
from gateway.config.fields import BAUDS
from gateway.errors import BadInput
from gateway.modbus_tables import MAX_ADDRESS
from gateway.notation import parse_addresses, quote, suggest
from gateway.profiles.catalog import Catalog, load_catalog
from gateway.simulator.console import ORDERS, Console
from gateway.simulator.controller import SimulatedController
from gateway.simulator.faults import FAULTS
from gateway.simulator.plant_runner import LIVELY_SPEED, PlantRunner
from gateway.simulator.ports import Converter, Pty, SimulatedPort, TcpConverter
from gateway.simulator.replay import ReplayWire
from gateway.simulator.wire import Wire
from gateway.system import tasks

_HELP = "\n".join([
    "\b\nOrders, typed while it runs or given with --do:",
    *(f"  {f'{order} {usage}':<34}{meaning}" for order, (usage, meaning) in ORDERS.items()),
    "\n\b\nFaults:",
    *(f"  {fault:<34}{meaning}" for fault, meaning in FAULTS.items()),
])  # fmt: skip


@click.command(epilog=_HELP)
@click.argument("devices", nargs=-1, metavar="[MODEL@ADDRESSES]...")
@click.option("--link", type=click.Path(path_type=Path), help="The pty's name.  [default: in a temporary folder]")
@click.option("--tcp", type=click.IntRange(0, 65535), metavar="PORT", help="Be a transparent converter, not a pty.")
@click.option("--modbus-tcp", type=click.IntRange(0, 65535), metavar="PORT", help="Be a Modbus TCP converter.")
@click.option(
    "--replay", type=click.Path(path_type=Path), metavar="FILE", help="Answer as a capture's controllers did."
)
@click.option("--line", type=click.IntRange(1), default=1, metavar="N", help="Which line of the capture.  [default: 1]")
@click.option("--baud", type=click.Choice(BAUDS), default=9600, show_default=True, metavar="BAUD")
@click.option("--parity", type=click.Choice(["none", "even", "odd"], case_sensitive=False), default="none")
@click.option("--do", "orders", multiple=True, metavar="ORDER", help="An order for the start: --do 'fault flip 0.1'.")
@click.option("--still", is_flag=True, help="Change no value unless told to.")
@click.option(
    "--speed",
    type=click.FloatRange(0, 1000, min_open=True),
    metavar="FACTOR",
    help=f"1 for rooms as slow as real ones.  [default: {LIVELY_SPEED}, and a door alarm every few minutes]",
)
@click.option("--seed", type=int, help="For the same faults each time.")
@profiles_option
def simulate(
    devices: tuple[str, ...],
    link: Path | None,
    tcp: int | None,
    modbus_tcp: int | None,
    replay: Path | None,
    line: int,
    baud: int,
    parity: Parity,
    orders: tuple[str, ...],
    still: bool,
    speed: float | None,
    seed: int | None,
    profiles_dir: Path | None,
) -> None:
    """Simulate controllers on a pty, and print its name.

    Name them like ecp202@1-4 pevs27@10. With none named, there is one of each model.
    """
    catalog = load_catalog(profiles_dir)
    if tcp is not None and modbus_tcp is not None:
        raise BadInput("--tcp and --modbus-tcp are two kinds of converter; keep one")
    if replay and devices:
        raise BadInput("a replay has the controllers of its capture; name no others")
    if speed is not None and (still or math.isnan(speed)):
        raise BadInput("--speed takes a number, and does not go with --still")
    wire: Wire
    if replay:
        wire, (_, baud, parity, _) = _replayed(replay, line)
    else:
        wire = Wire(_controllers(devices, catalog), Timing.of(baud, parity), seed)

    async def serve(folder: str) -> None:
        socket: SimulatedPort
        if modbus_tcp is not None:
            socket = TcpConverter(wire, modbus_tcp)
        elif tcp is not None:
            socket = Converter(wire, tcp)
        else:
            socket = Pty(wire, (link or Path(folder, "tty")).absolute(), baud, parity)
        with contextlib.closing(socket):
            life = None if still else PlantRunner([wire], seed, speed)
            await _serve(socket, Console(socket, catalog, life), orders, life)

    with tempfile.TemporaryDirectory(prefix="pego-simulator-") as folder:
        tasks.run(serve(folder))


def _replayed(path: Path, number: int) -> tuple[ReplayWire, pcapng.LineSettings]:
    lines = pcapng.read(path)
    if number > len(lines):
        raise BadInput(f"{path} has {len(lines)} line(s); choose one of them with --line")
    wire = ReplayWire(lines[number - 1])
    settings = lines[number - 1].settings
    if not any(frame.sent for frame in lines[number - 1].frames):
        raise BadInput(f"{path} holds no request on line {number}; make a new capture")
    addresses = ", ".join(map(str, wire.addresses)) or "none"
    click.echo(f"Line {number} of {len(lines)}: {settings}. The addresses that answer: {addresses}", err=True)
    return wire, settings


def _controllers(devices: tuple[str, ...], catalog: Catalog) -> list[SimulatedController]:
    controllers: list[SimulatedController] = []
    for device in devices or catalog:
        model, _, addresses = device.lower().partition("@")
        if model not in catalog:
            raise BadInput(f"unknown model {quote(model)}; {suggest(model, catalog)}")
        following = str(max((controller.address for controller in controllers), default=0) + 1)
        controllers += [
            SimulatedController(catalog[model], a) for a in parse_addresses(addresses or following, MAX_ADDRESS)
        ]
    return controllers


async def _serve(socket: SimulatedPort, console: Console, orders: tuple[str, ...], life: PlantRunner | None) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # In the background, the simulator goes on without orders.
    for order in orders:
        console.execute(order)
    for controller in socket.wire.controllers:
        click.echo(f"address {controller.address}: {controller.profile.model}", err=True)
    click.echo("Type an order (see --help), or Ctrl-C to stop. The port is:", err=True)
    click.echo(socket.port)
    running = [asyncio.create_task(_take_orders(console))]
    if life:
        running.append(asyncio.create_task(life.run()))
    await stopped.wait()
    await tasks.cancel(*running)
    click.echo(console.execute("stats"), err=True)


async def _take_orders(console: Console) -> None:
    # The input is unbuffered, since a thread that holds a buffer's lock would crash the interpreter's exit.
    with contextlib.suppress(OSError, AttributeError), open(sys.stdin.fileno(), "rb", 0, closefd=False) as keys:
        while line := await tasks.in_thread(keys.readline):
            try:
                click.echo(console.execute(line.decode(errors="replace")))
            except BadInput as error:
                click.echo(str(error))
