import importlib
import re
import textwrap
from pathlib import Path
from typing import get_args

import click
import pytest
import yaml

from gateway.cli.main import _group
from gateway.config import buses, limits, notify, schema
from gateway.config.loading import load_site
from gateway.device.results import Error
from gateway.device.states import FROM_ANY_STATE, TRANSITIONS
from gateway.profiles import loading, profile
from gateway.profiles.catalog import load_catalog
from gateway.profiles.reference import page
from gateway.profiles.rules import Rule
from gateway.yamlfile.schema import YamlSection
from tests.rig.records import pages_of

PAGES = [Path("README.md"), *sorted(Path("docs").glob("*.md"))]


def words_of(name):
    return set(re.findall(r"\w+", Path("docs", name).read_text()))


def keys_of(*sections):
    return {f.alias or name for section in sections for name, f in section.model_fields.items() if not f.exclude}


def test_the_reference_pages_are_up_to_date():
    written = {path.stem: path.read_text() for path in Path("docs/models").iterdir()}
    assert written == {model: page(each) for model, each in load_catalog().items()}


@pytest.mark.parametrize("path", PAGES, ids=str)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("sheet", ["owner", "owner.it"])
def test_the_owners_pdf_is_one_page_with_the_words_of_its_source(sheet):
    pages = pages_of(Path(f"docs/{sheet}.pdf").read_bytes())
    written = re.sub(r"\]\(.*?\)", "", Path(f"docs/{sheet}.md").read_text())
    assert len(pages) == 1
    assert re.findall(r"[^\W_]+", pages[0]) == re.findall(r"[^\W_]+", written), "Run python -m tests.rig.pictures"


@pytest.mark.parametrize("path", PAGES, ids=str)
def test_each_command_and_flag_exists(path):
    code = re.findall(r"```sh\n(.*?)```|`([^`\n]+)`", path.read_text(), re.DOTALL)
    lines = "\n".join(block or span for block, span in code)
    for name, rest in re.findall(r"(?:^|sudo |bin/)pego-gateway ([a-z]+)([^#|>\n]*)", lines, re.MULTILINE):
        command = _group.get_command(None, name)
        assert command, name
        if isinstance(command, click.Group):
            command = command.commands[rest.split()[0]]
        known = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known | {"--help"}, name + rest


def test_every_key_and_error_is_documented():
    found = (each for module in (schema, buses, limits, notify) for each in vars(module).values())
    sections = [each for each in found if isinstance(each, type) and issubclass(each, YamlSection)]
    sections = [each for each in sections if each.__module__.startswith("gateway.config")]
    assert keys_of(*sections) <= words_of("configuration.md")
    assert keys_of(profile.Header, profile.Thermostat, profile.Simulation, Rule, *loading._KINDS.values()) <= words_of(
        "profiles.md"
    )
    assert set(get_args(Error)) <= words_of("mqtt.md")


def test_every_warning_of_the_gateway_is_documented():
    keys = set()
    for path in Path("gateway").rglob("*.py"):
        for constant in re.findall(r"\.warn\(\s*([A-Z_]+),", path.read_text()):
            keys.add(getattr(importlib.import_module(".".join(path.with_suffix("").parts)), constant))
    assert "storage" in keys
    assert keys <= set(re.findall(r"`(\w+)`", Path("docs/alarms.md").read_text()))


def test_the_documented_states_are_the_real_ones():
    for state, ways in {**{state.value: ways for state, ways in TRANSITIONS.items()}, "any": FROM_ANY_STATE}.items():
        events, targets = ("<br>".join(each.value for each in column) for column in (ways, ways.values()))
        assert f"| {state} | {events} | {targets} |" in Path("docs/architecture.md").read_text()


def test_the_documented_defaults_are_the_real_ones(tmp_path):
    def load(text):
        (tmp_path / "c.yaml").write_text(text)
        config = load_site(tmp_path / "c.yaml").config
        bus = config.buses[0]
        return (
            config.mqtt.broker_port,
            bus.timing,
            bus.periods(bus.devices[0]),
            bus.devices[0].access,
            config.homeassistant,
        )

    shortest, whole = re.findall(r"```yaml\n(.*?)```", Path("docs/configuration.md").read_text(), re.DOTALL)
    assert load(shortest) == load(whole)


def config_samples():
    pages = (path for path in PAGES if path.name != "profiles.md")
    for path in pages:
        for number, text in enumerate(re.findall(r"```yaml\n(.*?)```", path.read_text(), re.DOTALL), 1):
            yield pytest.param(textwrap.dedent(text), id=f"{path.name}-{number}")


@pytest.mark.parametrize("text", list(config_samples()))
def test_each_sample_of_a_config_loads(text, tmp_path):
    sample = yaml.safe_load(text.replace("…", "filled-in"))
    devices = sample if isinstance(sample, list) else [{"name": "Meat freezer", "address": 1}]
    config = {"buses": [{"port": "/dev/ttyUSB0", "devices": devices}], "history": True}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config | (sample if isinstance(sample, dict) else {})))
    assert load_site(tmp_path / "c.yaml").config.devices


def test_the_compose_file_mounts_what_is_there_and_its_config_loads():
    folder = Path("config/compose")
    services = yaml.safe_load((folder / "compose.yaml").read_text())["services"]
    mounted = [
        volume.split(":")[0] for service in services.values() for volume in service["volumes"] if volume[0] == "."
    ]
    assert mounted
    assert all((folder / path).exists() for path in mounted)
    assert load_site(folder / "config.yaml").config.mqtt.host in services
