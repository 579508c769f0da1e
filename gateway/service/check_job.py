"""Runs the check-up for a request from MQTT. It has a process of its own, which asks the daemon as `doctor` does."""

from pathlib import Path

from gateway.processes.jobs import job


# A full line at a low speed takes many minutes.
@job(deadline=3600)
def check_running_site(config_path: Path, text: str) -> list[dict[str, str | None]]:
    """Returns the findings as `doctor --json` does. `text` is the config that the daemon runs on."""
    from gateway.commissioning.check_up import check_up
    from gateway.commissioning.finding import finding_as_json
    from gateway.config.loading import load_site
    from gateway.service.line_access import open_line
    from gateway.system import tasks
    from gateway.translation.translator import Translator

    site = load_site(config_path, text)
    translator = Translator("en", site.catalog.vocabulary)
    return [finding_as_json(finding, translator) for finding in tasks.run(check_up(site, open_line))]
