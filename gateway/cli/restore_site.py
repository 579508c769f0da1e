"""The command `restore --site`."""

import os
import sys
from pathlib import Path

import click

from gateway.cli.terminal import print_json, say
from gateway.config.loading import SERVICE_CONFIG_DIR, load_site
from gateway.errors import BadInput, Failure
from gateway.records.backup.restoring import Plan, plan_restore
from gateway.requests.sockets import is_served
from gateway.translation.phrases import backup as phrases
from gateway.translation.translator import ENGLISH, english


def restore_site(archive: Path, config_path: Path, dry_run: bool, yes: bool, as_json: bool) -> None:
    kept = []
    with plan_restore(archive, config_path, checks_urls=True) as plan:
        _show(plan)
        if not dry_run:
            _refuse_if_running(plan, config_path)
            if not yes and not sys.stdin.isatty():
                raise BadInput("there is no terminal to ask on, so nothing was changed; add --yes")
            if not yes and not click.confirm("Restore this site?", err=True):
                raise Failure("Nothing was changed.")
            kept = plan.apply()
    if as_json:
        print_json(
            {
                "ok": True,
                "dry_run": dry_run,
                "site": plan.site_name,
                "notices": [english(notice) for notice in plan.notices],
                "files": [str(path) for path in plan.files],
                "kept": [str(path) for path in kept],
            }
        )
    elif not dry_run:
        _show_result(plan, kept, config_path)


def _refuse_if_running(plan: Plan, config_path: Path) -> None:
    plan.refuse_if_in_use()
    try:
        present = load_site(config_path)
    except BadInput:
        return
    # While a gateway repairs its database, or cannot write to it, only its lines show that it runs.
    if present.database == plan.database and any(is_served(bus.port, present.runs_as) for bus in present.config.buses):
        raise Failure(phrases.RESTORE_IN_USE(file=str(plan.database)))


def _show(plan: Plan) -> None:
    say(f"The site {plan.site_name}, as of {ENGLISH.time(plan.made)}: {', '.join(plan.rooms) or 'no rooms'}")
    for path in plan.files:
        say(f"  {'replace' if os.path.lexists(path) else 'write  '} {path}")
    for notice in plan.notices:
        say(english(notice))


def _show_result(plan: Plan, kept: list[Path], config_path: Path) -> None:
    click.echo(f"Restored {plan.site_name}. Nothing was written to a controller.")
    for path in kept:
        click.echo(f"What was replaced is kept as {path}")
    if plan.parameters_folder:
        click.echo(f"The controllers' parameters are in {plan.parameters_folder}, for 'restore DEVICE FILE'.")
    if config_path.absolute().parent == SERVICE_CONFIG_DIR:
        click.echo("Next: sudo systemctl restart pego-gateway && sudo pego-gateway doctor")
