"""A site with every kind of file that a backup holds."""

import hashlib
import json
import zipfile
from pathlib import Path

from gateway.config.loading import load_site
from gateway.users.accounts import Users, new_user
from tests.rig import records

START = 1_780_000_200
CONFIG = """\
# Macelleria Rossì
site: Macelleria Rossì
state_dir: data
profiles_dir: own
history: true
mqtt:
  username: shop
  password_file: secrets/broker.txt  # only root reads it
notify:
  urls_file: urls.txt
buses:
  - port: /dev/ttyUSB0
    devices:
      - {name: Cella, address: 1, model: ecp202}
"""


def make_site(folder, config=CONFIG, days=1):
    files = {
        "config.yaml": config,
        "secrets/broker.txt": "sesame\n",
        "urls.txt": "# the owner\njson://127.0.0.1:1/owner\n",
        "own/every type.YML": Path("tests/rig/every_type.yaml").read_text(),
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    site = load_site(folder / "config.yaml")
    records.store(site.database, records.cycles(records.cold_room("cella", "Cella"), START, START + days * 86400))
    Users(site.database.parent).add(new_user("Anna", "installer", "una parola lunga"))
    return site


def files_in(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def parts_of(archive):
    with zipfile.ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def repack(archive, changes, **manifest_changes):
    """With other parts, and checksums that match them. None removes a part."""
    parts = {name: data for name, data in (parts_of(archive) | changes).items() if data is not None}
    manifest = json.loads(parts.pop("manifest.json"))
    parts = {name: data.encode() if isinstance(data, str) else data for name, data in parts.items()}
    manifest |= {"sha256": {name: hashlib.sha256(data).hexdigest() for name, data in parts.items()}} | manifest_changes
    with zipfile.ZipFile(path := archive.with_name("repacked.zip"), "w") as opened:
        for name, data in (parts | {"manifest.json": json.dumps(manifest)}).items():
            opened.writestr(name, data)
    return path
