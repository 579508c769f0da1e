import contextlib
import json
import signal
from pathlib import Path

import click
from rich.progress import Progress

from gateway.bus.adapters import adapters, stable_name
from gateway.bus.port import is_socket
from gateway.bus.timing import Parity
from gateway.cli.options import json_option, profiles_option
from gateway.cli.terminal import out, print_json, progress_bar, say, table
from gateway.commissioning.scan_result import ScanResult
from gateway.commissioning.search import PARITIES, search, settings_to_try
from gateway.config.fields import BAUDS, port_name
from gateway.errors import BadInput, Failure
from gateway.modbus_tables import MAX_ADDRESS
from gateway.notation import parse_addresses
from gateway.profiles.catalog import load_catalog
from gateway.requests.sockets import is_served
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.translation.translator import english

_CONFIG_HEAD = """\
# Written by 'pego-gateway scan'. Rename the devices now: their names become their topics.
# site: My shop
mqtt:
  host: localhost
history: true  # temperature records
web:  # the status page
  port: 8080
  # host: 0.0.0.0  # for phones on the network; then set a password too
  # password: change me
# notify:  # alarms to a phone
#   urls: [ntfys://ntfy.sh/a-topic-that-nobody-can-guess]"""


@click.command()
@click.argument("port", required=False)
@click.option("--baud", type=click.Choice(BAUDS), metavar="BAUD", help="Try only this speed.")
@click.option("--parity", type=click.Choice(PARITIES, case_sensitive=False), help="Try only this parity.")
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
    result = ScanResult(port if is_socket(port) else stable_name(port), load_catalog(profiles_dir), stop_bits)
    failure = None
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with progress_bar() as progress:
            tasks.run(_search(result, baud, parity, wanted, thorough, progress))
    except KeyboardInterrupt:
        say("Stopped; what was found so far is kept.")
    except Failure as error:
        if not result.devices:
            raise
        failure = error
    if as_json:
        print_json(result.as_json())
    elif result.devices:
        click.echo(_as_config(result, profiles_dir))
    if failure or not result.is_usable:
        raise failure or Failure(_why_nothing(result))


def _list_adapters(as_json: bool) -> None:
    found = adapters()
    if as_json:
        print_json(found)
    elif not found:
        say("No serial adapter was found. Plug it in, and see 'dmesg | tail' if it still does not show.")
    else:
        rows = table("Port", "Device", "Description")
        for adapter in found:
            rows.add_row(adapter["port"], adapter["device"], adapter["description"])
        out.print(rows)


async def _search(
    result: ScanResult, baud: int | None, parity: Parity | None, addresses: list[int], thorough: bool, bar: Progress
) -> None:
    settings = await settings_to_try(result.port, baud, parity)
    if is_served(result.port):
        say("The service holds this port, so the scan goes through it, at {} baud, parity {}.".format(*settings[0]))
    task = bar.add_task("", total=len(addresses))
    has_hinted = False
    async with contextlib.aclosing(search(open_line, result, settings, addresses, thorough)) as steps:
        async for setting, tried, is_unlikely, found in steps:
            described = "{} baud, parity {}".format(*setting)
            bar.update(task, description=described, completed=tried)
            if is_unlikely and not has_hinted and len(settings) > 1:
                has_hinted = True
                say(f"{_why_nothing(result)} Trying the higher addresses, which takes long; Ctrl-C stops.")
            if found and len(result.devices) == 1:
                say(f"At {described}:")
            if found:
                for text in filter(None, (found.kind, found.problem, found.pause_advice)):
                    say(f"address {found.address}: {english(text)}")


def _why_nothing(result: ScanResult) -> str:
    if result.devices:
        return "No controller of a known model was found, so the config has none; see above."
    return " ".join(f"{english(text)}." for text in result.advice)


def _as_config(result: ScanResult, profiles_dir: Path | None) -> str:
    lines = [_CONFIG_HEAD]
    if profiles_dir:
        lines.append(f"profiles_dir: {json.dumps(str(profiles_dir.absolute()))}")
    lines.append("buses:")
    lines.append(f"  - port: {json.dumps(result.port, ensure_ascii=False)}")
    lines.append(f"    baud: {result.baud}")
    lines.append(f"    parity: {result.parity}")
    if result.stop_bits != 1:
        lines.append(f"    stop_bits: {result.stop_bits}")
    lines.append("    devices:")
    for found in result.devices:
        address = found.address
        model = found.model
        lines += [f"      # address {address}: {english(text)}" for text in (found.problem, found.pause_advice) if text]
        if model:
            lines.append(f"      - {{name: {model} {address}, address: {address}, model: {model}}}")
        else:
            lines.append(f"      # - {{name: device {address}, address: {address}, model: ...}}")
    return "\n".join(lines)
