"""A Modbus RTU to MQTT gateway for PEGO controllers."""

from pathlib import Path

RELEASE = "0.4.0"

# The build writes this file, with the release's number and its commit. A checkout has none.
_VERSION_FILE = Path(__file__).with_name("version.txt")
__version__ = _VERSION_FILE.read_text().strip() if _VERSION_FILE.exists() else RELEASE
