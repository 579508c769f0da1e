import asyncio
import contextlib
import signal
import sys
from pathlib import Path
from typing import Literal, TypedDict

import click

from gateway.cli.controller import ControllerClient, ControllerReading, open_device, read_once
from gateway.cli.options import config_option, json_option
from gateway.cli.restore_site import restore_site
from gateway.cli.terminal import err, out, print_json, progress_bar, say, table
from gateway.config.loading import load_site
from gateway.device.commands import check
from gateway.device.results import CommandRefused
from gateway.errors import BadInput, Failure
from gateway.profiles.backups import ParameterBackup, keypad_differences, load_backup, wanted_values
from gateway.profiles.limits import out_of_range, write_order
from gateway.profiles.values import Value
from gateway.system import tasks
from gateway.yamlfile.document import YamlDocument


class _Change(TypedDict):
    """One parameter that differs from the backup, as `--json` prints it."""

    key: str
    old: Value
    new: Value
    state: Literal["planned", "written", "not_written", "unknown"]


_CERTAINLY_NOT_WRITTEN = (
    "rejected",
    "offline",
    "expired",
    "busy",
    "out_of_range",
    "wrong_model",
    "not_allowed",
    "swapped",
)


@click.command()
@config_option
@click.argument("device", required=False)
@click.argument("file", type=click.Path(path_type=Path, readable=False), required=False)
@click.option(
    "--site",
    "archive",
    type=click.Path(path_type=Path, readable=False),
    metavar="ARCHIVE",
    help="Put a whole site back, with its config at -c. Nothing is written to a controller.",
)
@click.option("--dry-run", is_flag=True, help="Only show what would change.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@json_option
def restore(
    config_path: Path,
    device: str | None,
    file: Path | None,
    archive: Path | None,
    dry_run: bool,
    yes: bool,
    as_json: bool,
) -> None:
    """Bring a controller's parameters to those of a backup, writing only what differs. Or restore a whole site."""
    if archive and device is None:
        restore_site(archive, config_path, dry_run, yes, as_json)
    elif device is not None and file and not archive:
        _restore_device(config_path, device, file, dry_run, yes, as_json)
    else:
        raise click.UsageError("Name either a DEVICE and its FILE, or --site ARCHIVE.")


def _restore_device(config_path: Path, device: str, file: Path, dry_run: bool, yes: bool, as_json: bool) -> None:
    site = load_site(config_path)
    document = YamlDocument(file)
    backup = load_backup(document)
    reading = read_once(site, device)
    changes = _plan(document, backup, reading)
    failure = None
    if changes and (not as_json or not (yes or dry_run)):
        _show(reading, changes, to_stderr=as_json)
    if changes and not dry_run:
        _check_access(reading, changes)
        if not yes and not sys.stdin.isatty():
            raise BadInput("there is no terminal to ask on, so nothing was written; add --yes")
        if not yes and not click.confirm("Write this to the controller?", err=True):
            raise Failure("Nothing was written.")

        async def write() -> str | None:
            async with open_device(site, device, may_write=True) as controller:
                return await _write(controller, reading, changes)

        failure = tasks.run(write())
    if as_json:
        print_json({"ok": not failure, "dry_run": dry_run, "changes": changes, "message": failure})
    elif failure:
        _show(reading, changes, with_state=True)
    elif not dry_run or not changes:
        click.echo(f"{len(changes)} written and read back." if changes else "Nothing differs.")
    if failure:
        raise Failure(f"The restore stopped: {failure}. Run it again to write the rest.")


def _plan(document: YamlDocument, backup: ParameterBackup, reading: ControllerReading) -> list[_Change]:
    profile = reading.profile
    held = reading.values
    wanted: dict[str, Value] = {}
    for key, value in wanted_values(document, backup, profile).items():
        if key not in held:
            say(f"This controller's firmware has no {key}; it is left out.")
        elif value != held[key]:
            wanted[key] = value
    for key, value in keypad_differences(backup, profile, held).items():
        point = profile.points[key]
        say(f"Set at the keypad: {point.code or key} is {point.label(held[key])}, in the backup {point.label(value)}.")
    if complaints := out_of_range(profile, wanted, held):
        raise BadInput("\n".join(document.complaint(("parameters", key), text) for key, text in complaints.items()))
    order = write_order(profile, wanted, held)
    if order is None:
        raise Failure("no order of writes keeps every step inside the limits; widen them with 'write' first")
    return [{"key": key, "old": held[key], "new": wanted[key], "state": "planned"} for key in order]


def _check_access(reading: ControllerReading, changes: list[_Change]) -> None:
    writable = [key for key, point in reading.info["points"].items() if point["writable"]]
    try:
        for change in changes:
            check(reading.profile, reading.access, writable, change["key"], change["new"])
    except CommandRefused as refused:
        raise Failure(f"{refused}; nothing was written") from None


async def _write(controller: ControllerClient, reading: ControllerReading, changes: list[_Change]) -> str | None:
    """Writes the changes, and returns the reason if it stopped early.

    A signal lets the write in progress finish, so that its outcome is known.
    """
    interrupted = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupted.set)
    for change in changes:
        change["state"] = "not_written"
    with progress_bar() as progress:
        for change in progress.track(changes, description="Writing"):
            if interrupted.is_set():
                return "it was interrupted"
            change["state"] = "unknown"
            try:
                (result,) = await controller.write({change["key"]: change["new"]}, reading.profile.model)
            except Failure as failure:
                return str(failure)
            if not result.error:
                change["state"] = "written"
                continue
            if result.error in _CERTAINLY_NOT_WRITTEN:
                change["state"] = "not_written"
            else:
                with contextlib.suppress(Failure):
                    held = (await controller.read()).values.get(change["key"])
                    if held == change["new"]:
                        change["state"] = "written"
                    elif held == change["old"]:
                        change["state"] = "not_written"
            return result.message
    return None


def _show(
    reading: ControllerReading, changes: list[_Change], *, with_state: bool = False, to_stderr: bool = False
) -> None:
    rows = table("Parameter", "Code", "Before", "Backup", *(["What stands"] if with_state else []))
    for change in changes:
        point = reading.profile.points[change["key"]]
        old = point.label(change["old"])
        new = point.label(change["new"])
        outcome = {"written": f"{new}, written", "not_written": f"{old}, not written"}.get(change["state"], "unknown")
        rows.add_row(point.key, point.code or "", old, new, *([outcome] if with_state else []))
    (err if to_stderr else out).print(rows)
