import shutil
from pathlib import Path

import pytest

import gateway
from gateway.translation import catalogue
from tests.rig import made_up
from tests.site.conftest import new_site

__all__ = ["new_site"]


@pytest.fixture(scope="session")
def copy_of_the_product(tmp_path_factory):
    """It differs by one file: the catalogue of the made-up language."""
    folder = tmp_path_factory.mktemp("product")
    shutil.copytree(Path(gateway.__file__).parent, folder / "gateway")
    made_up.write_catalogue(folder / "gateway/translation/catalogues")
    return folder


@pytest.fixture
def made_up_language(copy_of_the_product, monkeypatch):
    """For this process, and for those that it starts."""
    monkeypatch.setattr(catalogue, "FOLDER", copy_of_the_product / "gateway/translation/catalogues")
    monkeypatch.setenv("PYTHONPATH", str(copy_of_the_product))
    monkeypatch.setenv("PYTHONSAFEPATH", "1")
    yield made_up.LANGUAGE
    catalogue.load_catalogue.cache_clear()
