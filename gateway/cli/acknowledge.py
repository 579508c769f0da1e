from pathlib import Path

import click

from gateway.alarms.problems.stored import from_stored
from gateway.alarms.problems.wording import headline
from gateway.cli.options import by_option, config_option, note_option
from gateway.config.loading import load_site
from gateway.service.link import ask_running_gateway
from gateway.system import tasks
from gateway.translation.phrases.guard import SETPOINT_ACCEPTED
from gateway.translation.translator import Translator


@click.command()
@config_option
@click.argument("device", required=False)
@click.argument("key", required=False)
@by_option
@note_option
def acknowledge(config_path: Path, device: str | None, key: str | None, by: str | None, note: str | None) -> None:
    """Say that you see to the alarms: all that stand, a device's, or one.

    It stops reminders and escalation for a while.
    With a device and a note, it also writes on that device's last alarm after its end.
    """
    site = load_site(config_path)
    request = {"device": device and site.find_device(device)[1].slug, "key": key, "by": by, "note": note}
    answer = tasks.run(ask_running_gateway(site, {"op": "acknowledge"} | request))
    translator = Translator("en", site.catalog.vocabulary)
    for problem in map(from_stored, answer["problems"]):
        done = "Acknowledged" if problem.is_active else "Noted, on an alarm that is over"
        click.echo(f"{done}: {translator.say(headline(problem))}")
        for text in answer.get("circumstances", {}).get(problem.id, ()):  # an older service sends none
            if text["id"] == SETPOINT_ACCEPTED.id:
                click.echo(f"  {translator.say(text)}.")
