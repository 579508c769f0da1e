"""A device's `limits` in the config file, and what follows from them."""

import pytest

from gateway.alarms.guard.assignment import describe_configured_limits, limits_for, plant_delay, why_unguarded
from gateway.config.loading import load_site
from gateway.errors import BadInput
from gateway.translation.translator import Translator


@pytest.fixture
def load(tmp_path):
    def load(limits, model="ecp202"):
        keys = f"name: Room, address: 1, limits: {limits}" + (f", model: {model}" if model else "")
        (path := tmp_path / "config.yaml").write_text(f"buses:\n  - port: /dev/x\n    devices:\n      - {{{keys}}}\n")
        site = load_site(path)
        return site.catalog, site.config.devices[0]

    return load


@pytest.mark.parametrize(
    ("written", "limits"),
    [
        ("true", {"ambient_temperature": (-2, 8, 2700)}),
        ("off", {}),
        ("{above: 0, below: no, delay: 1h}", {"ambient_temperature": (None, 0, 3600)}),
        ("{above: '7,5 °C', door: false}", {"ambient_temperature": (-2, 7.5, 2700)}),
        (
            "[{point: Evaporator_Temperature, below: −30}]",
            {"ambient_temperature": (-2, 8, 2700), "evaporator_temperature": (-30, None, 2700)},
        ),
    ],
)
def test_the_limits_that_hold(load, written, limits):
    catalog, device = load(written)
    assert limits_for(catalog["ecp202"], device, {"setpoint": 3}) == limits


@pytest.mark.parametrize(
    ("written", "model", "complaint"),
    [
        ("{above: -30, below: -15}", "ecp202", "swap them"),
        ("{above: warm}", "ecp202", "'warm' is not a limit"),
        ("{above: nan}", "ecp202", "not a limit"),
        ("{above: true}", "ecp202", "not a limit"),
        ("{abve: 3}", "ecp202", "did you mean 'above'"),
        ("{delay: 2d}", "ecp202", "must be from 0 s to 1 d"),
        ("{point: evaporator, above: 3}", "ecp202", "did you mean 'evaporator_temperature'"),
        ("{point: setpoint, above: 3}", "ecp202", "'setpoint' is no measurement"),
        ("{point: channel_1_temperature}", None, "add above, below or both"),
        ("[{above: 3}, {point: ambient_temperature, below: 0}]", "ecp202", "make them one"),
        ("[{door: 5m}, {point: evaporator_temperature, above: 3, door: 1m}]", "ecp202", "earlier entry too"),
        ("{above: 3}", "plusr-dl8", "add point"),
        ("{delay: 10m}", "vt-wellness", "add above, below or both"),
        ("{above: 95, door: 5m}", "vt-wellness", "has no door switch"),
    ],
)
def test_limits_that_would_guard_nothing_are_refused(load, written, model, complaint):
    with pytest.raises(BadInput, match=f"config.yaml:4: .*{complaint}"):
        load(written, model)


@pytest.mark.parametrize(
    ("written", "model", "why"),
    [
        ("true", "ecp202", None),
        ("false", "ecp202", "guard_limits_off"),
        ("{above: false}", "ecp202", "guard_limits_off"),
        ("false", "vt-wellness", None),
        ("true", "pevs27", None),
        ("true", "plusr-dl8", "guard_no_channel"),
        ("{above: 3}", "plusr-dl8", "guard_limits_do_not_fit"),
    ],
)
def test_why_a_device_is_unguarded(load, written, model, why):
    catalog, device = load(written, None)
    found = why_unguarded(catalog[model], device, {"setpoint": 3})
    assert (found and found.text["id"]) == why


@pytest.mark.parametrize(("model", "limit"), [("ecp202", "-15.0 °C"), (None, "-15")])
def test_the_config_in_words_shows_a_delay_that_lacks_its_unit(load, model, limit):
    catalog, device = load("{above: -15, below: false, delay: 45, door: 10m, plant: 25}", model)
    texts = describe_configured_limits(model and catalog[model], device)
    assert list(map(Translator("en", catalog.vocabulary).say, texts)) == [
        f"Room temperature: alarm after 45 s above {limit}",
        "Alarm after 10 min with the door open",
        "Alarm after 25 s in which the plant runs and does not cool",
    ]


@pytest.mark.parametrize(("written", "delay"), [("true", 1500), ("off", None), ("40 min", 2400), ("", 1500)])
def test_the_plants_delay_can_be_switched(load, written, delay):
    catalog, device = load(f"{{plant: {written}}}", "ecp202")
    assert plant_delay(catalog["ecp202"], device) == delay
