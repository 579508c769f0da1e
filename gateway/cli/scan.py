import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path

import click
from rich.progress import Progress

from gateway.bus.adapters import adapters, stable_name
from gateway.bus.frames import MAX_ADDRESS
from gateway.bus.port import is_socket
from gateway.bus.timing import Parity
from gateway.cli.findings import Findings
from gateway.cli.options import json_option, profiles_option
from gateway.cli.terminal import out, print_json, progress_bar, say, table
from gateway.config.buses import BusConfig
from gateway.config.fields import BAUDS, port_name
from gateway.profiles.catalog import load_catalog
from gateway.service.control import ask_service, is_served
from gateway.service.link import open_line
from gateway.support import tasks
from gateway.support.errors import BadInput, Failure
from gateway.support.text import parse_addresses

Setting = tuple[int, Parity]

_LIKELY_BAUDS = (9600, 19200, 38400, 4800, 14400, 2400, 1200, 600, 300)
_PARITIES: tuple[Parity, ...] = ("none", "even", "odd")
# How many of the lowest addresses each round has tried: at the likeliest setting, and at the others.
_ROUNDS = ((32, 3), (MAX_ADDRESS, 12), (MAX_ADDRESS, 32), (MAX_ADDRESS, MAX_ADDRESS))


@click.command()
@click.argument("port", required=False)
@click.option("--baud", type=click.Choice(BAUDS), metavar="BAUD", help="Try only this speed.")
@click.option("--parity", type=click.Choice(_PARITIES, case_sensitive=False), help="Try only this parity.")
@click.option("--stop-bits", type=click.IntRange(1, 2), default=1, show_default=True)
@click.option("--addresses", default=f"1-{MAX_ADDRESS}", show_default=True, help="Like 1-32, or 1,5,10-12.")
@click.option("--thorough", is_flag=True, help="Wait the full 500 ms at each address.")
@profiles_option
@json_option
def scan(
    port: str | None,
    baud: int | None,
    parity: Parity | None,
    stop_bits: int,
    addresses: str,
    thorough: bool,
    profiles_dir: Path | None,
    as_json: bool,
) -> None:
    """Find the controllers on a line, and print a config for them. It never writes to one.

    With no PORT, list the adapters.
    """
    if port is None:
        _list_adapters(as_json)
        return
    try:
        port = port_name(port, Path())
    except ValueError as error:
        raise BadInput(str(error)) from None
    wanted = parse_addresses(addresses, MAX_ADDRESS)
    findings = Findings(port if is_socket(port) else stable_name(port), load_catalog(profiles_dir), stop_bits)
    failure = None
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with progress_bar() as progress:
            tasks.run(_search(findings, baud, parity, wanted, thorough, progress))
    except KeyboardInterrupt:
        say("Stopped; what was found so far is kept.")
    except Failure as error:
        if not findings.devices:
            raise
        failure = error
    if as_json:
        print_json(findings.as_json())
    elif findings.devices:
        click.echo(findings.as_config(profiles_dir))
    if failure or not findings.is_usable:
        raise failure or Failure(findings.why_nothing)


def _list_adapters(as_json: bool) -> None:
    found = adapters()
    if as_json:
        print_json(found)
    elif not found:
        say("No serial adapter was found. Plug it in, and see 'dmesg | tail' if it still does not show.")
    else:
        rows = table("Port", "Device", "Description")
        for adapter in found:
            rows.add_row(*adapter.values())
        out.print(rows)


async def _settings(port: str, baud: int | None, parity: Parity | None) -> list[Setting]:
    if is_served(port):
        (line,) = [answer async for answer in ask_service(port, {"op": "line"})]
        held = f"{line['baud']} baud, parity {line['parity']}"
        if baud not in (None, line["baud"]) or parity not in (None, line["parity"]):
            raise Failure(f"the service holds this port at {held}; stop it to scan at another setting")
        say(f"The service holds this port, so the scan goes through it, at {held}.")
        return [(line["baud"], line["parity"])]
    if is_socket(port):  # the speed is set in the converter
        return [(baud or _LIKELY_BAUDS[0], parity or "none")]
    every = [(b, p) for b in ([baud] if baud else _LIKELY_BAUDS) for p in ([parity] if parity else _PARITIES)]
    # Settings with one change from the default come first. The slowest speeds come last, since they take longest.
    return sorted(every, key=lambda s: (s[0] < 2400, (s[0] != every[0][0]) + (s[1] != every[0][1])))


def _sweeps(settings: list[Setting], addresses: list[int]) -> Iterator[tuple[int, Setting, int]]:
    """The round, the setting, and how many of the addresses it has then been tried with."""
    for number, (for_first, for_others) in enumerate(_ROUNDS if len(settings) > 1 else _ROUNDS[-1:]):
        for setting in settings:
            yield number, setting, min(len(addresses), for_first if setting == settings[0] else for_others)


async def _search(
    findings: Findings, baud: int | None, parity: Parity | None, addresses: list[int], thorough: bool, bar: Progress
) -> None:
    settings = await _settings(findings.port, baud, parity)
    tried = dict.fromkeys(settings, 0)
    task = bar.add_task("", total=len(addresses))

    async def sweep(setting: Setting, until: int) -> None:
        config = BusConfig.model_construct(
            port=findings.port, baud=setting[0], parity=setting[1], stop_bits=findings.stop_bits, devices=()
        )
        request = {"op": "scan", "addresses": addresses[tried[setting] : until], "thorough": thorough}
        bar.update(task, description=f"{setting[0]} baud, parity {setting[1]}", completed=tried[setting])
        tried[setting] = until
        async with open_line(config, findings.catalog) as ask, contextlib.aclosing(ask(request)) as reports:
            async for report in reports:
                if "tried" in report:
                    bar.advance(task)
                elif "noise" in report:
                    findings.noisy, tried[setting] = True, len(addresses)
                else:
                    if not findings.devices:
                        findings.baud, findings.parity = setting
                        say(f"At {setting[0]} baud, parity {setting[1]}:")
                    say(findings.take(report))

    hinted = False
    for number, setting, until in _sweeps(settings, addresses):
        if tried[setting] >= until:
            continue
        if number and not hinted:
            hinted = True
            say(f"{findings.why_nothing} Trying the higher addresses, which takes long; Ctrl-C stops.")
        await sweep(setting, until)
        if findings.devices:
            if tried[setting] < len(addresses):
                await sweep(setting, len(addresses))
            return
