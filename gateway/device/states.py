"""The one state machine of a controller. Everything that depends on its state is looked up here."""

from enum import Enum

from gateway.bus.pending import RequestKind


class ContactState(Enum):
    """The state of the gateway's contact with the controller at one address."""

    UNKNOWN = "unknown"
    READING = "being read"
    PRESENT = "present"
    IN_DOUBT = "in doubt"
    ABSENT = "absent"
    RETURNING = "returning"
    STARTING = "starting"
    WRONG_MODEL = "wrong model"


class ContactEvent(Enum):
    """An occurrence that can change a `ContactState`."""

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
TRANSITIONS: dict[ContactState, dict[ContactEvent, ContactState]] = {
    ContactState.UNKNOWN: {ContactEvent.IDENTIFIED: ContactState.READING, ContactEvent.READ: ContactState.IN_DOUBT},
    ContactState.READING: {ContactEvent.READ: ContactState.PRESENT, ContactEvent.FAILED: ContactState.UNKNOWN},
    ContactState.PRESENT: {ContactEvent.FAILED: ContactState.IN_DOUBT},
    ContactState.IN_DOUBT: {ContactEvent.IDENTIFIED: ContactState.PRESENT},
    ContactState.ABSENT: {ContactEvent.ANSWERED: ContactState.RETURNING},
    ContactState.RETURNING: {ContactEvent.IDENTIFIED: ContactState.STARTING},
    ContactState.STARTING: {ContactEvent.STARTED: ContactState.READING, ContactEvent.FAILED: ContactState.RETURNING},
}
# Each of these ends the online period.
FROM_ANY_STATE = {
    ContactEvent.REPLACED: ContactState.STARTING,
    ContactEvent.MISIDENTIFIED: ContactState.WRONG_MODEL,
    ContactEvent.GAVE_UP: ContactState.ABSENT,
    ContactEvent.PORT_LOST: ContactState.ABSENT,
}

ONLINE = (ContactState.PRESENT, ContactState.IN_DOUBT)
# In these states, the controller is not about to go offline, or to come back.
SETTLED = (ContactState.PRESENT, ContactState.ABSENT, ContactState.WRONG_MODEL)
# In these states, it is certain which controller would get a write.
TRUSTED = (ContactState.PRESENT, ContactState.READING)
# In these states, the controller takes no commands yet.
JUST_POWERED = (ContactState.STARTING, ContactState.RETURNING)

_ALL_GROUPS = (RequestKind.ALARM_POLL, RequestKind.MEASUREMENT_POLL, RequestKind.SETTINGS_POLL)
# Each state has the groups that are polled in it. In the other states, the controller is only asked who it is.
POLLED = {
    ContactState.PRESENT: _ALL_GROUPS,
    ContactState.READING: _ALL_GROUPS,
    ContactState.STARTING: (RequestKind.ALARM_POLL,),
}
