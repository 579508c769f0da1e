"""A backup that a computer has unpacked and packed again."""

import unicodedata
import zipfile

import pytest

from gateway.errors import BadInput
from gateway.records.backup.archive import open_archive, write_archive
from tests.rig.backups import parts_of

PARTS = {"config.yaml": b"buses: []", "files/broker-password": b"sesame", "profiles/PERÒ più.yaml": b"model: x"}
OF_FINDER = {"__MACOSX/": b"", "__MACOSX/site/._config.yaml": b"attributes", ".DS_Store": b"view"}


@pytest.fixture
def parts(tmp_path):
    with (tmp_path / "site.zip").open("wb") as file:
        write_archive(file, PARTS, made=0)
    return parts_of(tmp_path / "site.zip")


def below(folder, parts):
    return {folder + name: data for name, data in parts.items()}


def opened(path, entries, encode=None):
    """With `encode`, the names are stored as those bytes, and the zip file does not say that they are UTF-8."""

    class Entry(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return (encode(self.filename), self.flag_bits) if encode else super()._encodeFilenameFlags()

    with zipfile.ZipFile(path, "w") as packed:
        for name, data in entries.items():
            packed.writestr(Entry(name), data)
    with open_archive(path) as backup:
        return backup.parts


@pytest.mark.parametrize("folder", ["", "site/", "Downloads/Rossì 2/", "./"])
@pytest.mark.parametrize(
    "encode",
    [
        None,
        lambda name: unicodedata.normalize("NFD", name).encode(),
        lambda name: name.encode("cp850"),
        lambda name: name.replace("/", "\\").encode(),
    ],
    ids=["zip", "Finder", "Explorer", "backslashes"],
)
def test_the_parts_are_found_in_any_folder_and_among_a_file_managers_own_files(parts, tmp_path, folder, encode):
    added = {"files/": b"", "._config.yaml": b"x", "profiles/.DS_Store": b"x", "Thumbs.db": b"x", "desktop.ini": b"x"}
    assert opened(tmp_path / "again.zip", OF_FINDER | below(folder, parts | added), encode) == PARTS


@pytest.mark.parametrize(
    ("pack", "cause"),
    [
        (lambda parts: {"x/site.zip": b"PK"}, "another zip file, 'site.zip'.*unpack this file"),
        (lambda parts: below("a/", parts) | below("b/", parts), "more than one backup"),
        (lambda parts: parts | below("b/", parts), "more than one backup"),
        (lambda parts: {}, "not a backup"),
        (lambda parts: below("../", parts), "no part of a site"),
        (lambda parts: below("/", parts), "no part of a site"),
        (lambda parts: below("a/", parts) | {"config.yaml": b"x"}, "no part of a site"),
        (lambda parts: below("a/", parts | {"../x.yaml": b"x"}), "no part of a site"),
        (lambda parts: below("a/", parts | {"notes.txt": b"x"}), "no part of a site"),
        (lambda parts: below("a/", parts | {"config.yaml": b"edited"}), "damaged, in config.yaml"),
        (lambda parts: below("a/", parts | {"profiles/new.yaml": b"x"}), "damaged, in profiles/new.yaml"),
    ],
)
def test_all_else_is_still_refused_with_its_cause(parts, tmp_path, pack, cause):
    with pytest.raises(BadInput, match=cause):
        opened(tmp_path / "again.zip", OF_FINDER | pack(parts))
