import sys
from collections.abc import Iterator
from pathlib import Path

import click
from rich.table import Table
from rich.text import Text

from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import err, out, print_json
from gateway.commissioning.check_up import check_up
from gateway.commissioning.finding import LEVELS, alike, finding_as_json, fix_of, verdict
from gateway.config.loading import load_site
from gateway.requests.messages import Finding
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.translation.translator import Translator

_MARKS = {"fault": ("FAULT", "bold red"), "warning": ("warning", "yellow"), "ok": ("ok", "green")}
_VERDICTS = {
    "faults": "Do not leave yet",
    "alarms_in_doubt": "Do not leave until you have seen an alarm reach a person",
    "warnings": "You can leave the site once you have read the warnings",
    "fine": "You can leave the site",
}
_MOST_LISTED = 3  # More healthy controllers than this share one line.


@click.command()
@config_option
@click.argument("device", required=False)
@json_option
def doctor(config_path: Path, device: str | None, as_json: bool) -> None:
    """Check the machine, the lines and the controllers before you leave a site. Exits with 1 on a fault.

    It only reads, and works with the service running or not.
    """
    site = load_site(config_path)
    with err.status("Checking; this takes up to a minute"):
        findings = tasks.run(check_up(site, open_line, device))
    translator = Translator("en", site.catalog.vocabulary)
    if as_json:
        print_json({"findings": [finding_as_json(finding, translator) for finding in findings]})
    else:
        _show(findings, translator, is_whole_site=not device)
    sys.exit(1 if verdict(findings) == "faults" else 0)


def _show(findings: list[Finding], translator: Translator, *, is_whole_site: bool) -> None:
    rows = Table.grid(padding=(0, 1))
    rows.add_column(no_wrap=True)
    rows.add_column(overflow="fold")
    for level in reversed(LEVELS):  # The worst are printed nearest to the prompt.
        for message, fix in _rows([finding for finding in findings if finding.level == level], translator):
            rows.add_row(Text(*_MARKS[level]), Text.assemble(message, (f"\nFix: {fix}." if fix else "", "dim")))
    out.print(rows)
    faults = sum(finding.level == "fault" for finding in findings)
    warnings = sum(finding.level == "warning" for finding in findings)
    found = verdict(findings)
    is_partial = not is_whole_site and found in ("warnings", "fine")
    advice = "Only this controller was checked" if is_partial else _VERDICTS[found]
    out.print(f"\n{advice}: {faults} fault(s), {warnings} warning(s).", style="bold")


def _rows(findings: list[Finding], translator: Translator) -> Iterator[tuple[str, str]]:
    healthy = [finding for finding in findings if finding.device and finding.level == "ok"]
    summed_up = healthy if len(healthy) > _MOST_LISTED else []
    for group in alike(finding for finding in findings if finding not in summed_up):
        subjects = ", ".join(each.subject for each in group if each.subject)
        text = translator.say(group[0].text)
        yield f"{subjects}: {text}" if subjects else text, fix_of(group[0], translator).rstrip(".")
    if summed_up:
        yield f"{len(healthy)} controllers answer in good time with few or no errors; --json has each one's figures", ""
