"""All known models: ours, and the user's own, which win over ours."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path

from gateway.errors import BadInput
from gateway.profiles.loading import load_profile
from gateway.profiles.naming import vocabulary_of
from gateway.profiles.profile import Profile
from gateway.translation.translator import Vocabulary
from gateway.yamlfile.document import YamlDocument

BUILT_IN = Path(__file__).with_name("models")


class Catalog(Mapping[str, Profile]):
    def __init__(self, profiles: Iterable[Profile]) -> None:
        self._models = {profile.model: profile for profile in profiles}

    def __getitem__(self, model: str) -> Profile:
        return self._models[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return vocabulary_of(self.values())

    def for_product(self, product: str) -> Profile | None:
        return next((p for p in reversed(self._models.values()) if product in p.header.products), None)

    def taken_over(self) -> list[tuple[Profile, str, Profile]]:
        """Each of the user's profiles that answers to a built-in product code, with that code and our profile."""
        pairs = ((ours, product) for ours in _built_in() for product in ours.header.products)
        return [(own, code, ours) for ours, code in pairs if (own := self.for_product(code)) and own is not ours]

    def find_model(self, written: str) -> str | None:
        return written if written in self else next((p.model for p in self.values() if p.is_called(written)), None)

    def same_as(self, other: "Catalog") -> bool:
        return [p.source for p in self.values()] == [p.source for p in other.values()]


def own_profile_files(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    except OSError as error:
        raise BadInput(f"{folder}: cannot be listed ({error.strerror}); check its path") from None
    return [path for path in paths if not path.name.startswith(".")]  # macOS and editors leave such shadow files


def _load_folder(folder: Path) -> list[Profile]:
    profiles = []
    taken: dict[tuple[str, str], Path] = {}
    for path in own_profile_files(folder):
        profile = load_profile(path)
        for key, name in (("model", profile.model), *(("products", code) for code in profile.header.products)):
            if (first := taken.setdefault((key, name), path)) != path:
                raise BadInput(YamlDocument(path).complaint((key,), f"'{name}' is also in {first}; change one"))
        profiles.append(profile)
    return profiles


@cache
def _built_in() -> list[Profile]:
    return _load_folder(BUILT_IN)


def load_catalog(profiles_dir: Path | None = None) -> Catalog:
    return Catalog(_built_in() + (_load_folder(profiles_dir) if profiles_dir else []))
