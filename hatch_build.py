"""Adds the commit to the release's number when the package is built from git, as in 0.4.0+g1a2b3c4."""

import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_ROOT = Path(__file__).parent
_ARCHIVED_COMMIT = "$Format:%H$"  # In an archive of the repository, git has put the commit here.


def version() -> str:
    """Returns the version for the package's metadata."""
    if (metadata := _ROOT / "PKG-INFO").exists():  # A source distribution keeps the version that it was made with.
        return _first_match(r"^Version: (\S+)", metadata)
    release = _first_match(r'^RELEASE = "(.+)"', _ROOT / "gateway" / "__init__.py")
    commit = _commit()
    return f"{release}+g{commit}" if commit else release


def _first_match(pattern: str, path: Path) -> str:
    found: list[str] = re.findall(pattern, path.read_text(encoding="utf-8"), re.MULTILINE)
    return found[0]


def _commit() -> str | None:
    if (_ROOT / ".git").exists() and (commit := _git("rev-parse", "HEAD")):
        is_edited = _git("status", "--porcelain", "--untracked-files=no")
        return commit[:7] + (".edited" if is_edited else "")
    # The image is built without the repository, so its build may name the commit.
    given = (os.environ.get("PEGO_COMMIT", ""), _ARCHIVED_COMMIT)
    return next((commit[:7] for commit in given if re.fullmatch("[0-9a-f]{7,64}", commit)), None)


def _git(*arguments: str) -> str:
    """Returns git's answer, or nothing if there is no git. It writes no file, since the checkout may be a user's."""
    command = ["git", "--no-optional-locks", "-c", f"safe.directory={_ROOT}", "-C", str(_ROOT), *arguments]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


class VersionFile(BuildHookInterface):  # type: ignore[type-arg]
    """Puts the whole version into the wheel, so that the gateway can read it without loading the metadata."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version != "editable":  # A checkout that is run in place moves on from its commit.
            path = Path(self._folder.name, "version.txt")
            path.write_text(self.metadata.version)
            build_data["force_include"][str(path)] = "gateway/version.txt"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
