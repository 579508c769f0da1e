"""Limits that cannot guard, and alarms that are ignored."""

import pytest

from gateway.commissioning.guard_checks import ignored_alarms, misfit_settings, odd_limits
from gateway.config.buses import DeviceConfig
from gateway.profiles.catalog import load_catalog
from gateway.translation.translator import Translator

CATALOG = load_catalog()
ECP202 = CATALOG["ecp202"]


def said(findings):
    return "; ".join(f"{level}: {Translator('en', CATALOG.vocabulary).say(text)}" for level, text in findings)


@pytest.mark.parametrize(
    ("setpoint", "limits", "beginning"),
    [
        (-18.0, {"above": 15}, "fault: its upper limit of 15.0 °C is so far above its setpoint of -18.0 °C"),
        (-8, {"above": 4}, "fault: its upper limit of 4.0 °C is so far"),
        (2, {"above": 45}, "fault: its upper limit of 45.0 °C is so far"),
        (-18, {"above": -125}, "fault: its upper limit of -125.0 °C is not above"),
        (2, {"above": 0}, "fault: its upper limit of 0.0 °C is not above"),
        (-18, {"below": 25}, "fault: its lower limit of 25.0 °C is not below"),
        (2, {"below": -15}, "warning: its lower limit of -15.0 °C is so far"),
        (-30, {"above": -12}, ""),
        (-18, {"above": -12.5, "below": -30}, ""),
        (2, {"above": 8, "below": 0}, ""),
        (2, {"above": False, "below": False}, ""),
        (None, {"above": 45}, ""),
    ],
)
def test_a_limit_is_compared_with_the_setpoint(setpoint, limits, beginning):
    found = said(odd_limits(ECP202, DeviceConfig(name="A", address=1, limits=limits), {"setpoint": setpoint}))
    assert found.startswith(beginning)
    assert bool(found) == bool(beginning)


@pytest.mark.parametrize("entry", ["E8", "e8", "person_in_room_alarm", "1282.7"])
def test_ignoring_the_person_in_the_room_is_a_fault_in_any_spelling(entry):
    found = said(ignored_alarms(ECP202, DeviceConfig(name="A", address=1, ignore=[entry])))
    assert found.startswith("fault: ")
    assert found.endswith(": Person in the room")


def test_other_ignored_alarms_are_named_and_ignored_advice_is_not():
    advice = [*ECP202.checks, *ECP202.warnings]
    found = said(ignored_alarms(ECP202, DeviceConfig(name="A", address=1, ignore=["offline", "E0", *advice])))
    assert found.startswith("warning: ")
    assert "offline" in found
    assert "probe" in found
    assert not said(ignored_alarms(ECP202, DeviceConfig(name="A", address=1, ignore=advice)))


@pytest.mark.parametrize(
    ("limits", "values", "beginning"),
    [
        (
            {"door": "10m"},
            {"input_1_function": 2, "input_2_function": 0},
            "fault: it has a door limit, but none of its inputs (In1, In2)",
        ),
        ({"door": "10m"}, {"input_1_function": 2, "input_2_function": -1}, ""),
        ({"door": "10m"}, {"input_1_function": 2}, ""),
        ({}, {"input_1_function": 2, "input_2_function": 0}, ""),
        ({}, {"defrost_max_duration": 46}, "warning: a defrost may last 46 min (d3)"),
        ({}, {"defrost_max_duration": 45}, ""),
        ({"delay": "20m"}, {"defrost_max_duration": 25}, "warning: a defrost may last 25 min (d3)"),
        (False, {"defrost_max_duration": 240}, ""),
    ],
)
def test_a_limit_is_compared_with_the_controllers_inputs_and_its_defrost(limits, values, beginning):
    found = said(misfit_settings(ECP202, DeviceConfig(name="A", address=1, limits=limits), values))
    assert found.startswith(beginning)
    assert bool(found) == bool(beginning)
