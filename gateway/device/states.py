"""The one state machine of a controller. Everything that depends on its state is looked up here."""

from enum import Enum

from gateway.bus.pending import Kind


class State(Enum):
    UNKNOWN = "unknown"
    READING = "being read"
    PRESENT = "present"
    IN_DOUBT = "in doubt"
    ABSENT = "absent"
    RETURNING = "returning"
    STARTING = "starting"
    WRONG_MODEL = "wrong model"


class Event(Enum):
    ANSWERED = "it answers"
    IDENTIFIED = "it is identified"
    READ = "its first values are read"
    REPLACED = "it is another known controller"
    MISIDENTIFIED = "no profile fits it"
    FAILED = "an exchange fails"
    GAVE_UP = "it stays silent"
    PORT_LOST = "its port is lost"
    STARTED = "3 s have passed"


# An event that is listed in neither table leaves the state as it is.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.UNKNOWN: {Event.IDENTIFIED: State.READING, Event.READ: State.IN_DOUBT},
    State.READING: {Event.READ: State.PRESENT, Event.FAILED: State.UNKNOWN},
    State.PRESENT: {Event.FAILED: State.IN_DOUBT},
    State.IN_DOUBT: {Event.IDENTIFIED: State.PRESENT},
    State.ABSENT: {Event.ANSWERED: State.RETURNING},
    State.RETURNING: {Event.IDENTIFIED: State.STARTING},
    State.STARTING: {Event.STARTED: State.READING, Event.FAILED: State.RETURNING},
}
# Each of these ends the online period.
FROM_ANY_STATE = {
    Event.REPLACED: State.STARTING,
    Event.MISIDENTIFIED: State.WRONG_MODEL,
    Event.GAVE_UP: State.ABSENT,
    Event.PORT_LOST: State.ABSENT,
}

ONLINE = (State.PRESENT, State.IN_DOUBT)
SETTLED = (State.PRESENT, State.ABSENT, State.WRONG_MODEL)  # it is not about to go offline, or to come back
TRUSTED = (State.PRESENT, State.READING)  # it is certain who would get a write
JUST_POWERED = (State.STARTING, State.RETURNING)  # it takes no commands yet
# In the other states, the controller is only asked who it is.
_ALL_GROUPS = (Kind.ALARM_POLL, Kind.MEASUREMENT_POLL, Kind.SETTINGS_POLL)
POLLED = {State.PRESENT: _ALL_GROUPS, State.READING: _ALL_GROUPS, State.STARTING: (Kind.ALARM_POLL,)}
