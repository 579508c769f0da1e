"""The page's jobs with a site's backup. The page names the files, and no visitor can."""

import time
from pathlib import Path

from gateway.commissioning.finding import text_of
from gateway.errors import Failure
from gateway.records.backup.restoring import plan_restore
from gateway.records.backup.writing import file_name, write_backup
from gateway.web.setup.summary import load_for_page
from gateway.web.untyped import Json


def back_up(config: str, path: str) -> Json:
    site = load_for_page(config)
    return {"left_out": write_backup(site, Path(path)).left_out, "name": file_name(site, time.time())}


def inspect_upload(config: str, path: str) -> Json:
    """What restoring it would bring. It changes nothing."""
    try:
        with plan_restore(Path(path), Path(config), uploaded=True) as plan:
            shown = {name: getattr(plan, name) for name in ("site_name", "made", "rooms", "has_users", "notices")}
            return shown | {"web": plan.web and {"host": plan.web.host, "port": plan.web.port}}
    except Failure as failure:
        return {"mistake": text_of(failure)}
