import time
from pathlib import Path

import click

from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import err, print_json, progress_bar, say
from gateway.config.loading import load_site
from gateway.errors import BadInput
from gateway.records.report import job
from gateway.records.report.period import local_text
from gateway.records.report.source import describe
from gateway.records.report.spreadsheet import EXCEL_ROWS
from gateway.system.clock import use_time_zone

_TELL_EVERY = 3.0
_FORMS = {".csv": "csv", ".html": "html", ".htm": "html", ".pdf": "pdf"}


@click.command()
@config_option
@click.option(
    "-o", "--output", type=click.Path(path_type=Path, dir_okay=False), required=True, help=".csv, .html or .pdf"
)
@click.option("--from", "start", metavar="TIME", help="Local: 2026-03-01, 2026-03-01T17:30, or 7d for a week ago.")
@click.option("--to", "stop", metavar="TIME", help="A date alone includes that day.  [default: now]")
@click.option("--device", "names", multiple=True, metavar="NAME", help="Only this one; can be repeated.")
@click.option("--decimal-comma", is_flag=True, help="CSV with -18,3 and semicolons, for Excel in much of Europe.")
@json_option
def export(
    config_path: Path,
    output: Path,
    start: str | None,
    stop: str | None,
    names: tuple[str, ...],
    decimal_comma: bool,
    as_json: bool,
) -> None:
    """Write the temperature and alarm records as CSV, or as a report to print."""
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    if not (form := _FORMS.get(output.suffix.lower())):
        raise BadInput(f"{output} must end in .csv, or in .pdf or .html for a report")
    request = {
        "source": describe(site),
        "form": "csv-comma" if form == "csv" and decimal_comma else form,
        "start": start,
        "stop": stop,
        "devices": names,
        "output": str(output),
    }
    told_at = time.monotonic()
    with progress_bar() as bar:
        task = bar.add_task("Exporting", total=1)
        for answer in job.export(request):
            if "progress" in answer and err.is_terminal:
                bar.update(task, completed=answer["progress"])
            elif "progress" in answer and time.monotonic() - told_at > _TELL_EVERY:
                told_at = time.monotonic()
                say(f"Exporting: {answer['progress']:.0%}")
    for loss in answer["losses"]:
        say(f"Warning: {loss}.")
    if form == "csv" and answer["lines"] > EXCEL_ROWS:
        rows = answer["lines"]
        say(f"This has {rows} rows, and Excel shows only {EXCEL_ROWS}; export a shorter period or one device.")
    since = local_text(answer["start"])
    until = local_text(answer["stop"])
    if as_json:
        found = {key: answer[key] for key in ("devices", "excursions", "losses")}
        print_json({"file": str(output), "from": since, "to": until} | found)
    else:
        click.echo(f"Wrote {output}, from {since} to {until}")
