"""The catalog of all known models: the built-in ones, and the user's own, which override them."""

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
    """The profiles by model name. Of two that claim one model or product code, the later one counts."""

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

    def possible_for(self, model: str | None) -> list[Profile]:
        """Returns the profiles that a configured device may have: its model's, or all if it names none."""
        return [self[model]] if model else list(self.values())

    def for_product(self, product: str) -> Profile | None:
        return next((p for p in reversed(self._models.values()) if product in p.header.products), None)

    def taken_over(self) -> list[tuple[Profile, str, Profile]]:
        """Returns each user's profile that claims a built-in product code, with that code and the built-in one."""
        found = []
        for built_in in _built_in():
            for product in built_in.header.products:
                chosen = self.for_product(product)
                if chosen and chosen is not built_in:
                    found.append((chosen, product, built_in))
        return found

    def find_model(self, written: str) -> str | None:
        """Returns the model that a person means by this spelling, or None."""
        if written in self:
            return written
        return next((p.model for p in self.values() if p.is_called(written)), None)

    def same_as(self, other: "Catalog") -> bool:
        """Returns whether both catalogs were loaded from files with the same content."""
        return [p.source for p in self.values()] == [p.source for p in other.values()]


def own_profile_files(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    except OSError as error:
        raise BadInput(f"{folder}: cannot be listed ({error.strerror}); check its path") from None
    # Editors and macOS leave hidden files beside the real ones.
    return [path for path in paths if not path.name.startswith(".")]


def _load_folder(folder: Path) -> list[Profile]:
    profiles = []
    taken: dict[tuple[str, str], Path] = {}
    for path in own_profile_files(folder):
        profile = load_profile(path)
        claims = [("model", profile.model)]
        claims += [("products", code) for code in profile.header.products]
        for key, name in claims:
            first = taken.setdefault((key, name), path)
            if first != path:
                raise BadInput(YamlDocument(path).complaint((key,), f"'{name}' is also in {first}; change one"))
        profiles.append(profile)
    return profiles


@cache
def _built_in() -> list[Profile]:
    return _load_folder(BUILT_IN)


def load_catalog(profiles_dir: Path | None = None) -> Catalog:
    return Catalog(_built_in() + (_load_folder(profiles_dir) if profiles_dir else []))
