"""The one-time code of the first start. While its file exists, the page shows only the form that asks for it."""

import hmac
import re
import secrets
from pathlib import Path

from gateway.system.files import write_private

_LETTERS = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"  # 0, O, 1, I and L look alike, and are left out.


class SetupCode:
    """The file that holds the code."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "setup-code"

    def create(self) -> str:
        """Returns the code. One that is already there is kept, since someone may have written it down."""
        code = self.read() or ""
        if not _normalized(code):  # A power cut can leave a file full of zero bytes, which nobody could type.
            code = "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(2))
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_private(self.path, code + "\n")
        return code

    def read(self) -> str | None:
        try:
            return self.path.read_text("ascii", "replace").strip() or None
        except (FileNotFoundError, NotADirectoryError):
            return None

    def matches(self, given: str) -> bool:
        code = _normalized(self.read() or "")
        return bool(code) and hmac.compare_digest(_normalized(given), code)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


def _normalized(code: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", code.upper())
