"""Options that several commands share."""

from pathlib import Path

import click

config_option = click.option(
    "-c",
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    default="/etc/pego-gateway/config.yaml",
    envvar="PEGO_CONFIG",
    metavar="FILE",
    show_default=True,
    help="The config file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
by_option = click.option(
    "--by",
    metavar="NAME",
    help="Who you are, for the others and the records.  [default: your login, or root with sudo]",
)
note_option = click.option("--note", metavar="TEXT", help="What was found or done, for the records.")
profiles_option = click.option(
    "--profiles-dir", type=click.Path(path_type=Path, exists=True, file_okay=False), help="Your own profiles."
)
