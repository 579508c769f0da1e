"""The gateway's own limits: their alarms, and what is known of an alarm's cause."""

from gateway.translation.text import Phrase

WARM_TOO_LONG = Phrase(
    "warm_too_long",
    "Too warm for too long",
    fix="Check the door and the plant. If the room does not cool, move the goods and call the installer",
)
COLD_TOO_LONG = Phrase(
    "cold_too_long",
    "Too cold for too long",
    fix="Check the setpoint and the plant, and protect goods that must not freeze",
)
DOOR_OPEN_TOO_LONG = Phrase(
    "door_open_too_long", "Door open for too long", fix="Close the door. If it is closed, have its switch checked"
)
HIGH_TOO_LONG = Phrase(
    "high_too_long",
    "{what} too high for too long",
    fix="Check the door and the plant where this probe is. If it stays high, move the goods and call the installer",
)
LOW_TOO_LONG = Phrase(
    "low_too_long",
    "{what} too low for too long",
    fix="Check the setpoint and the plant where this probe is. If it stays low, move the goods and call the installer",
)
NOT_COOLING = Phrase(
    "not_cooling",
    "Not cooling",
    fix="The compressor is called for, but the room is getting warmer. "
    "Keep the door shut, check the plant's power and its fuses, and call the installer",
)
UNSAFE_SETTINGS = Phrase(
    "unsafe_settings",
    "Unsafe settings ({changes})",
    fix="If that is a mistake, set it back and check the goods. "
    "If it is meant, approve the settings on the room's page, in Home Assistant or with 'pego-gateway approve'",
)
SETTINGS_CHANGED = Phrase(
    "settings_changed",
    "Settings changed ({changes})",
    fix="If that is a mistake, set it back. "
    "If it is meant, approve the settings on the room's page, in Home Assistant or with 'pego-gateway approve'",
)
SETPOINT_NOT_REACHED = Phrase(
    "setpoint_not_reached",
    "Setpoint not reached for {length:duration}",
    fix="Look for ice on the evaporator, a dirty condenser or a door that does not seal, and call the installer",
)
TEMPERATURE_UNREAD = Phrase(
    "temperature_unread",
    "{what} unreadable",
    fix="Measure it with a thermometer, and have the installer check the probe and the controller's model",
)
READING_IMPLAUSIBLE = Phrase(
    "temperature_implausible",
    "{what} implausible",
    fix="Measure it with a thermometer, and have the installer check the probe and its wires",
)
READING_STUCK = Phrase(
    "temperature_stuck",
    "{what} stuck for {length:duration}",
    fix="Measure it with a thermometer. Switch the controller off and on, and have the installer check the probe",
)

LIMIT = Phrase("guard_limit", "The limit is {limit}")
BACK_INSIDE = Phrase(
    "guard_back_inside", "It is now inside the limit of {limit}, and is being watched. The alarm ends if it stays there"
)
CONTROLLERS_LIMIT = Phrase("guard_controllers_limit", "The controller's limit is {limit}")
RISING = Phrase("guard_rising", "Rising by {amount} an hour")
FALLING = Phrase("guard_falling", "Falling by {amount} an hour")
STEADY = Phrase("guard_steady", "Neither rising nor falling")
DOOR_OPEN = Phrase("guard_door_open", "The door has been open since {since:time}")
IN_STANDBY = Phrase("guard_in_standby", "In stand-by since {since:time}")
COMPRESSOR_RUNNING = Phrase("guard_compressor_running", "The compressor has run without a break since {since:time}")
COMPRESSOR_STOPPED = Phrase("guard_compressor_stopped", "The compressor has not run since {since:time}")
DEFROST_NOT_ENDING = Phrase("guard_defrost_not_ending", "The defrost that began at {since:time} has not ended")
LIMIT_NOW = Phrase("guard_limit_now", "The limit is now {limit}")
LIMIT_GONE = Phrase("guard_limit_gone", "The gateway now has no such limit for this room")
APPROVED_BY = Phrase("guard_approved_by", "{name} has approved the new settings")
WITH_APPROVED_CALIBRATION = Phrase("guard_approved_calibration", "With the approved calibration it would read {value}")
EVAPORATOR = Phrase("guard_evaporator", "The evaporator is at {value}")
NOT_APPROVED = Phrase("guard_not_approved", "Changed since the last approval: {changes}")
CHANGE = Phrase("guard_change", "{what} from {old} to {new}")

GUARDED_ABOVE = Phrase("guarded_above", "{what}: alarm after {delay:duration} above {high}")
GUARDED_BELOW = Phrase("guarded_below", "{what}: alarm after {delay:duration} below {low}")
GUARDED_BETWEEN = Phrase("guarded_between", "{what}: alarm after {delay:duration} above {high} or below {low}")
GUARDED_DOOR = Phrase("guarded_door", "Alarm after {delay:duration} with the door open")
GUARDED_PLANT = Phrase("guarded_plant", "Alarm after {delay:duration} in which the plant runs and does not cool")
DEFAULT_ABOVE = Phrase("guarded_default_above", "Alarm after {delay:duration} too far above the setpoint")
DEFAULT_BELOW = Phrase(
    "guarded_default_below", "Alarm after {delay:duration} too far below the setpoint, unless it is a freezer"
)
DEFAULT_IF_COLD_ROOM = Phrase("guarded_if_cold_room", "If it is a cold room, the default limits guard it")
THE_ROOM = Phrase("guard_the_room", "Room temperature")
LIMITS_DO_NOT_FIT = Phrase(
    "guard_limits_do_not_fit",
    "Its limits do not fit a {model}, so some of them guard nothing",
    fix="Name its model in the config, and run 'pego-gateway check'",
)
LIMITS_OFF = Phrase(
    "guard_limits_off",
    "The gateway raises no alarm of its own when this room gets warm",
    fix="Have the installer turn its limits on, and check that the config does not ignore their alarm",
)
NO_DEFAULT_LIMIT = Phrase(
    "guard_no_default_limit",
    "This room has no limit, because it gives no setpoint in °C or °F",
    fix="Set the warmest that the goods may get in its limits",
)
HEATS_WITHOUT_LIMITS = Phrase(
    "guard_heats_without_limits",
    "It is set to heat, so the gateway has no limits for it",
    fix="If it is a cold room, set it to cool and approve that. Otherwise give it limits, if it needs any",
)
NO_CHANNEL_GUARDED = Phrase(
    "guard_no_channel",
    "Only the logger's own alarms guard its channels",
    fix="Give limits to each channel that measures goods",
)
NO_RECORDS_TO_TRY = Phrase(
    "guard_no_records", "There are no records of {name} in this period", fix="Choose another period, or try again later"
)
NO_LIMITS_TO_TRY = Phrase("guard_no_limits", "{name} has no limits to try", fix="Give a limit above, below or both")
NO_SUCH_MEASUREMENT = Phrase("guard_no_measurement", "{name} has no measurement {point}", fix="Check its key")

APPROVAL_OFFLINE = Phrase(
    "approval_offline",
    "{room} cannot be read, so nothing was approved",
    fix="Approve its settings when the controller answers again",
)
APPROVAL_SWAPPED = Phrase(
    "approval_swapped",
    "{room} may have traded places with another controller, so nothing was approved",
    fix="Mend the plugs or the ports in the config. If both rooms are right as they are, run 'pego-gateway confirm'",
)
APPROVAL_OUTDATED = Phrase(
    "approval_outdated", "The settings of {room} have changed again, so nothing was approved", fix="Look at them again"
)
APPROVALS_WAITING = Phrase("approvals_waiting", "Too many approvals are waiting", fix="Look for a looping automation")
PEAK = Phrase("peak", "It reached {peak}")
PEAK_INSIDE = Phrase("peak_inside", "It reached {peak}, and did not pass its limit of {limit}")
PEAK_ABOVE = Phrase("peak_above", "It reached {peak}, and was above {limit} for {length:duration}")
PEAK_BELOW = Phrase("peak_below", "It reached {peak}, and was below {limit} for {length:duration}")
PEAK_HAS_GAP = Phrase("peak_has_gap", "It was not read all the time, so it may have been worse")
NO_LIMIT = Phrase(
    "no_limit",
    "No limit, because its setpoint cannot be read",
    fix="Set the warmest that the goods may get in the room's limits. Have the installer check the controller's model",
)
