"""The problems that no profile names, and the answers to an acknowledgement or a pause."""

from gateway.translation.text import Phrase

WITH_CODE = Phrase("with_code", "{what} ({code})")
IN_ROOM = Phrase("in_room", "{room}: {what}")
ROOM_IS_OFFLINE = Phrase("room_is_offline", "{room} is offline")
ROOM_IS_BACK = Phrase("room_is_back", "{room} is back online")
EVENT_RAISED = Phrase("event_raised", "{room}: {what} raised")
EVENT_CLEARED = Phrase("event_cleared", "{room}: {what} cleared")
EVENT_REMOVED = Phrase("event_removed", "{room}: {what} is no longer watched: the device was removed from the config")
EVENT_IGNORED = Phrase(
    "event_ignored", "{room}: {what} is no longer watched: it was switched off, in the config or at the controller"
)
EVENT_LIMIT_CHANGED = Phrase("event_limit_changed", "{room}: {what} has ended only because its limit was changed")
EVENT_OUT_OF_USE = Phrase("event_out_of_use", "{room}: {what} is no longer watched: the room is out of use")
EVENT_REPLACED = Phrase("event_replaced", "{room}: {what} is no longer watched: another model answers at its address")

ANY_ALARM = Phrase("any_alarm", "Alarm", fix="Look at the controller's display, and call the installer if it stays")
OFFLINE = Phrase("offline", "Offline", fix="Look at the room, and check the controller's power and its wires")
ALARMS_UNREAD = Phrase(
    "alarms_unread",
    "Alarms cannot be read",
    fix="Look at the controller's display. Have the installer check its model in the config, and the wires",
)
UNKNOWN_ALARM = Phrase(
    "unknown_alarm",
    "Unknown alarm in register {register}, bit {bit}",
    fix="See what the display shows. If it is no alarm, have the installer make the gateway ignore {register}.{bit}",
)
SWAPPED = Phrase(
    "swapped",
    "Seems to have traded places with another controller, so nothing is written",
    fix="Mend the plugs or the ports in the config. If both rooms are right as they are, run 'pego-gateway confirm'",
)

STORAGE = Phrase(
    "storage",
    "The disk cannot be written, so records and alarms are not being stored",
    fix="Free some space on the gateway's card, or replace the card",
)
BROKER_LOST = Phrase(
    "broker_lost",
    "The MQTT broker is not connected, so Home Assistant gets no readings and no alarms",
    fix="Check that the broker runs. The check-up ('pego-gateway doctor') names the cause",
)
BROKER_TAKES_NO_COMMANDS = Phrase(
    "broker_takes_no_commands",
    "The MQTT broker passes no commands on to the gateway",
    fix="Let the gateway's user read and write its topics in the broker's access rules",
)
LINE_NOISE = Phrase(
    "line_noise",
    "There is noise on the line {line}",
    fix="Have the installer check the wires and the termination. The page Lines shows which controllers are affected",
)
LINE_OVERLOAD = Phrase(
    "line_overload",
    "The line {line} is overloaded, so its controllers are read less often",
    fix="Have the installer run 'pego-gateway check', which says what to change",
)
SECOND_MASTER = Phrase(
    "line_second_master",
    "A second master sends requests on the line {line}",
    fix="Disconnect the other supervisor or PLC",
)
PART_CRASHED = Phrase(
    "part_crashed",
    "A part of the gateway has crashed and is being restarted: {part}",
    fix="Polling goes on. If this keeps coming back, send us the log ('journalctl -u pego-gateway')",
)
RECORDER = Phrase("part_recorder", "the records")
NOTIFIER = Phrase("part_notifier", "the notifications")
HEARTBEAT = Phrase("part_heartbeat", "the heartbeat")
TELL_IF_DOWN = Phrase("part_tell_if_down", "the message about a dead gateway")
PAGE = Phrase("part_page", "the status page")

NOTHING_TO_ACKNOWLEDGE = Phrase(
    "nothing_to_acknowledge",
    "No such alarm stands",
    fix="To write on an alarm that is over, name its room and give a note",
)
NO_SUCH_ROOM = Phrase("no_such_room", "There is no device {written}", fix="Choose from {rooms}")
UNKNOWN_REQUEST_KEY = Phrase("unknown_request_key", "The key {key} is unknown", fix="Choose from {known}")
MUST_BE_TEXT = Phrase("must_be_text", "The value of '{key}' must be text", fix="Put it in quotes")
NAME_TOO_LONG = Phrase("name_too_long", "The name has {length} characters", fix="Shorten it to {longest}")
NOTE_TOO_LONG = Phrase("note_too_long", "The note has {length} characters", fix="Shorten it to {longest}")
NO_ALARM_ID = Phrase("no_alarm_id", "{written} is not the id of an alarm", fix="Copy it from the alarm's event")
PAUSE_LACKS_KEYS = Phrase(
    "pause_lacks_keys", "A pause needs a room and a length", fix="Give 'device', and 'for' or 'out_of_use'"
)
OUT_OF_USE_HAS_NO_LENGTH = Phrase(
    "out_of_use_has_no_length", "A room is out of use until it runs again", fix="Give 'for' or 'out_of_use', not both"
)
APPROVAL_LACKS_DEVICE = Phrase("approval_lacks_device", "An approval is for one room", fix="Give 'device'")
MUST_BE_TRUE_OR_FALSE = Phrase(
    "must_be_true_or_false", "The value of '{key}' must be true or false", fix="Write it without quotes"
)
NO_DURATION = Phrase("no_duration", "{written} is not a length of time", fix="Write it like 30m, 4h or 2d")
PAUSE_TOO_LONG = Phrase(
    "pause_too_long",
    "A pause can last from 0 to {longest:duration}",
    fix="If the room is off for longer, put it out of use",
)
SNOOZE_TOO_LONG = Phrase(
    "snooze_too_long",
    "An acknowledgement can hold from 1 s to {longest:duration}",
    fix="If the room is off for longer, put it out of use",
)
