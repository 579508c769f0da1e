from pathlib import Path

import click

from gateway.cli.options import config_option
from gateway.service.daemon import Daemon, load
from gateway.system import tasks
from gateway.system.logs import log_to_stderr


@click.command()
@config_option
def run(config_path: Path) -> None:
    """Run the gateway. SIGTERM stops it, SIGHUP reloads the config."""
    log_to_stderr()

    async def serve() -> None:
        await Daemon(*load(config_path)).run()

    tasks.run(serve())
