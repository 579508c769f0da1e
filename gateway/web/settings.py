"""What the daemon tells the page at its start."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gateway.translation.translator import Vocabulary


@dataclass(frozen=True)
class Settings:
    host: str
    port: int
    password: str | None = field(repr=False)
    allowed_hosts: Sequence[str]
    url: str | None
    title: str
    language: str
    config_path: Path
    database: Path
    vocabulary: Vocabulary
    source: dict[str, Any] | None  # the site as the records' jobs need it; None if no records are kept

    @classmethod
    def of(cls, sent: dict[str, Any]) -> "Settings":
        typed = dict(sent)
        typed["config_path"] = Path(sent["config_path"])
        typed["database"] = Path(sent["database"])
        typed["vocabulary"] = Vocabulary(*sent["vocabulary"])
        return cls(**typed)
