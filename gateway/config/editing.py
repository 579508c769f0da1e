"""Saves a change to the config file, without losing anything that a person wrote there."""

import contextlib
import difflib
import errno
import fcntl
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

from gateway.config.credentials import load_credentials
from gateway.config.loading import Site, load_site, revision_of
from gateway.errors import BadInput, Failure
from gateway.system.files import FULL_DISK, Draft, read_text, rename_or_overwrite
from gateway.translation.phrases import setup as phrases
from gateway.yamlfile.document import Where, YamlDocument
from gateway.yamlfile.positions import YamlNode, positions
from gateway.yamlfile.rewriting import as_read, rewrite

HIDDEN = "********"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)
_SECRET_KEYS = {"password", "websocket_path", "url", "urls", "heartbeat", "reports"}


class ChangedMeanwhile(Exception):
    """The file differs from the one that the change was made for."""


class Paste(NamedTuple):
    """One change for a person to make by hand in a config that cannot be written."""

    first: int  # This is the number of the first line to replace, or of the line to insert before.
    replaced: int  # So many lines are replaced.
    lines: str


class ReadOnly(Exception):
    """The config cannot be written. `pastes` says how to make the change by hand."""

    def __init__(self, pastes: list[Paste]) -> None:
        super().__init__("the config cannot be written")
        self.pastes = pastes  # They go from the bottom up, so that the line numbers stay right.


def previous_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.previous")


@dataclass
class ConfigDraft:
    """A change to the config that is being made. Change `data`, the file as plain YAML values, and then save."""

    site: Site
    text: str
    data: dict[str, Any]

    @classmethod
    def of(cls, path: Path, revision: str | None = None) -> "ConfigDraft":
        """Returns a draft of the file. Raises ChangedMeanwhile if a `revision` is given, and the file has another."""
        text = read_text(path)
        if revision not in (None, revision_of(text)):
            raise ChangedMeanwhile
        site = load_site(path, text)
        return cls(site, text, _unshared(site.document.data))

    def check(self) -> tuple[str, Site]:
        """Returns the new text, and the site as the daemon would load it. Raises BadInput if the daemon would not."""
        path = self.site.document.path
        text = _rewritten(self.text, self.site.document.data, self.data)
        site = load_site(path, text)
        load_credentials(site)
        return text, site

    def save(self) -> str:
        """Checks and writes the change, and returns the revision that is then on the disk."""
        text, _ = self.check()
        if as_read(self.data) == self.site.document.data:
            return revision_of(self.text)
        try:
            _replace(self.site.document.path.resolve(), self.text, text)
        except OSError as error:
            if error.errno in _READ_ONLY:
                raise ReadOnly(_pastes(self.text, text)) from None
            phrase = phrases.NO_ROOM if error.errno in FULL_DISK else phrases.NOT_WRITTEN
            raise Failure(phrase(cause=error.strerror)) from None
        return revision_of(text)


def edit(text: str, changes: Mapping[Where, object]) -> str:
    """Returns the text with these values set; None removes one. Each must lie in a section that the text has."""
    old = YamlDocument(Path(), text).data
    new = _unshared(old)
    for where, value in changes.items():
        section: Any = reduce(getitem, where[:-1], new)
        if value is not None:
            section[where[-1]] = value
        else:
            with contextlib.suppress(KeyError):
                del section[where[-1]]
    return _rewritten(text, old, new)


def _rewritten(text: str, old: object, new: object) -> str:
    """Returns the text rewritten to say `new`, or raises Failure if it would not be read back as that."""
    text = rewrite(text, old, new)
    with contextlib.suppress(BadInput):
        if YamlDocument(Path(), text).data == as_read(new):
            return text
    raise Failure(phrases.NEEDS_EDITOR())


def _unshared(value: Any) -> Any:
    """Returns a copy in which an alias and its anchor are separate values."""
    if isinstance(value, dict):
        return {key: _unshared(inner) for key, inner in value.items()}
    return [_unshared(inner) for inner in value] if isinstance(value, list) else value


def _replace(path: Path, old: str, new: str) -> None:
    """Replaces the file if it still holds `old`, and keeps its previous content beside it."""
    # Opening it for writing also honours a file that was made read-only in a writable folder.
    with path.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        before = file.read()
        status = os.fstat(file.fileno())
        after = (new.replace("\n", "\r\n") if b"\r\n" in before else new).encode()
        with Draft(previous_path(path)) as previous, Draft(path) as changed:
            for draft, content in ((previous, before), (changed, after)):
                draft.protect_like(status)
                draft.file.write(content)
                draft.finish()
            if read_text(path) != old:
                raise ChangedMeanwhile
            previous.commit()
            rename_or_overwrite(changed.path, path)


def _pastes(old: str, new: str) -> list[Paste]:
    """Returns the changes from one text to the other. A saved secret that shares a line with a change is hidden."""
    saved = {old[node.start : node.end] for node in _secrets(positions(old))}
    shown = new
    for node in reversed(list(_secrets(positions(new)))):
        if (secret := new[node.start : node.end]) in saved:
            shown = shown[: node.start] + HIDDEN + "\n" * secret.count("\n") + shown[node.end :]
    old_rows = old.rstrip("\n").split("\n")
    new_rows = new.rstrip("\n").split("\n")
    changes = difflib.SequenceMatcher(None, old_rows, new_rows, autojunk=False)
    rows = shown.split("\n")
    return [
        Paste(first + 1, last - first, "\n".join(rows[start:stop]))
        for action, first, last, start, stop in reversed(changes.get_opcodes())
        if action != "equal"
    ]


def _secrets(node: YamlNode, key: str = "") -> Iterator[YamlNode]:
    if node.kind == "scalar" and key in _SECRET_KEYS and node.end > node.start:
        yield node
    for inner, entry in node.entries.items():
        yield from _secrets(entry.node, inner if isinstance(inner, str) else key)
