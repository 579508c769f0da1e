"""The `export` command."""

import time
from dataclasses import replace
from pathlib import Path

import click

from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import err, print_json, progress_bar, say
from gateway.config.loading import load_site
from gateway.errors import BadInput
from gateway.records.report.export import export as export_records
from gateway.records.report.messages import ExportFormat, ExportProgress, ExportRequest, ExportResult
from gateway.records.report.period import local_text
from gateway.records.report.source import ReportSource
from gateway.records.report.spreadsheet import EXCEL_ROWS
from gateway.system.clock import use_time_zone

_PROGRESS_EVERY = 3.0  # Without a terminal, a line of progress is printed this often.
_FORMATS: dict[str, ExportFormat] = {".csv": "csv", ".html": "html", ".htm": "html", ".pdf": "pdf"}


@click.command()
@config_option
@click.option(
    "-o", "--output", type=click.Path(path_type=Path, dir_okay=False), required=True, help=".csv, .html or .pdf"
)
@click.option("--from", "start", metavar="TIME", help="Local: 2026-03-01, 2026-03-01T17:30, or 7d for a week ago.")
@click.option("--to", "stop", metavar="TIME", help="A date alone includes that day.  [default: now]")
@click.option("--device", "names", multiple=True, metavar="NAME", help="Only this one; can be repeated.")
@click.option("--decimal-comma", is_flag=True, help="CSV with -18,3 and semicolons, for Excel in much of Europe.")
@click.option(
    "--database",
    type=click.Path(path_type=Path, exists=True, dir_okay=False),
    help="Other records than the site's, such as those that a rollback has set aside.",
)
@json_option
def export(
    config_path: Path,
    output: Path,
    start: str | None,
    stop: str | None,
    names: tuple[str, ...],
    decimal_comma: bool,
    database: Path | None,
    as_json: bool,
) -> None:
    """Write the temperature and alarm records as CSV, or as a report to print."""
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    if not (file_format := _FORMATS.get(output.suffix.lower())):
        raise BadInput(f"{output} must end in .csv, or in .pdf or .html for a report")
    if file_format == "csv" and decimal_comma:
        file_format = "csv-comma"
    source = replace(ReportSource.of(site), database=database or site.database)
    request = ExportRequest(source, file_format, start, stop, devices=names, output=output)
    result = _export_with_progress(request)
    for loss in result.losses:
        say(f"Warning: {loss}.")
    if request.is_csv and result.lines > EXCEL_ROWS:
        say(f"This has {result.lines} rows, and Excel shows only {EXCEL_ROWS}; export a shorter period or one device.")
    since = local_text(result.start)
    until = local_text(result.stop)
    if as_json:
        print_json(
            {
                "file": str(output),
                "from": since,
                "to": until,
                "devices": result.devices,
                "excursions": result.excursions,
                "brief_rises": result.brief_rises,
                "losses": result.losses,
            }
        )
    else:
        click.echo(f"Wrote {output}, from {since} to {until}")


def _export_with_progress(request: ExportRequest) -> ExportResult:
    printed_at = time.monotonic()
    with progress_bar() as bar:
        task = bar.add_task("Exporting", total=1)
        for step in export_records(request):
            if not isinstance(step, ExportProgress):
                continue
            if err.is_terminal:
                bar.update(task, completed=step.share)
            elif time.monotonic() - printed_at > _PROGRESS_EVERY:
                printed_at = time.monotonic()
                say(f"Exporting: {step.share:.0%}")
    assert isinstance(step, ExportResult)
    return step
