import asyncio
import contextlib
import signal
import sys
from collections.abc import AsyncIterator, Coroutine
from pathlib import Path

import click

from gateway.bus.capture import pcapng
from gateway.bus.capture.framing import Framer, Pairer
from gateway.bus.port import is_modbus_tcp
from gateway.bus.trace import Chunk
from gateway.cli.capture_narrator import Narrator
from gateway.cli.options import config_option
from gateway.cli.terminal import say
from gateway.config.buses import BusConfig
from gateway.config.loading import Site, load_site
from gateway.errors import BadInput, Failure
from gateway.notation import DAY
from gateway.requests.messages import CaptureLine
from gateway.requests.sockets import is_served
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.system.files import write_output

_FOR_EVER = 1e9


@click.command()
@config_option
@click.option(
    "-o", "--output", type=click.Path(path_type=Path, dir_okay=False), metavar="FILE", help="Save it as pcapng."
)
@click.option("--seconds", type=click.FloatRange(0.1, DAY), metavar="N", help="Record from now on, for so long.")
def capture(config_path: Path, output: Path | None, seconds: float | None) -> None:
    """Show the exchanges on the lines in words, until Ctrl-C. Or save them for Wireshark and for a replay.

    With -o alone, it saves the last few thousand frames, which the service keeps. It only reads.
    """
    site = load_site(config_path)
    if output and output.resolve() == config_path.resolve():
        raise BadInput(f"{output} is the config file; name another file for the capture")
    if output:
        _save(site, output, seconds)
    elif _run([_narrate(site, bus, seconds or _FOR_EVER) for bus in site.config.buses]):
        sys.exit(1)


def _run(captures: list[Coroutine[None, None, None]]) -> int:
    """Runs the captures until all have ended or Ctrl-C, and returns how many failed. A failure ends only its own."""

    async def attempt(work: Coroutine[None, None, None]) -> None:
        try:
            await work
        except Failure as failure:
            failures.append(failure)
            say(str(failure))

    async def run_all() -> None:
        running = asyncio.gather(*map(attempt, captures))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await running

    failures: list[Failure] = []
    tasks.run(run_all())
    return len(failures)


async def _frames(site: Site, bus: BusConfig, with_kept: bool, seconds: float | None) -> AsyncIterator[list[Chunk]]:
    framer = Framer(is_modbus_tcp(bus.port))
    request = CaptureLine(with_kept, seconds)
    async with open_line(bus, site.catalog, site) as line, contextlib.aclosing(line.stream(request)) as batches:
        async for chunks in batches:
            yield [frame for chunk in chunks for frame in framer.add(chunk)] if chunks else framer.flush()
    yield framer.flush()


async def _narrate(site: Site, bus: BusConfig, seconds: float) -> None:
    pairer = Pairer(is_modbus_tcp(bus.port))
    narrator = Narrator(bus, site.catalog)
    async for found in _frames(site, bus, False, seconds):
        exchanges = list(pairer.add(found))
        if pairer.is_answered:
            exchanges += pairer.flush()
        for exchange in exchanges:
            for line in narrator.describe(exchange):
                click.echo(line)


def _save(site: Site, output: Path, seconds: float | None) -> None:
    buses = site.config.buses
    counts = [0] * len(site.config.buses)
    lines = [pcapng.LineSettings(is_modbus_tcp(bus.port), bus.baud, bus.parity, bus.stop_bits) for bus in buses]

    async def record(number: int) -> None:
        # Without a service, the first frames are out before anybody asks for them.
        with_kept = seconds is None or not is_served(buses[number].port, site.runs_as)
        async for found in _frames(site, buses[number], with_kept, seconds):
            file.writelines(pcapng.packets(number, lines[number], found))
            counts[number] += len(found)

    with write_output(output) as file:
        file.write(pcapng.head(lines))
        failures = _run([record(number) for number in range(len(buses))])
        if not sum(counts):
            raise Failure("no frame was captured, so nothing was saved")
    click.echo(f"Saved {sum(counts)} frames to {output}")
    sys.exit(1 if failures else 0)
