"""The reasons why a room is not guarded. Each one can follow the room's name, or stand alone."""

from gateway.translation.text import Phrase

NOT_READ_YET = Phrase("guarded.not_read_yet", "It has not been read yet", fix="Wait a minute")
OFFLINE = Phrase(
    "guarded.offline",
    "Its controller is offline",
    fix="Look at the room, and check the controller's power and its wires",
)
NO_READING = Phrase(
    "guarded.no_reading",
    "{what} has no reading that can be believed",
    fix="Measure it with a thermometer, and have the installer check the probe",
)
TEMPERATURE = Phrase("guarded.temperature", "Temperature")
ALARM_IS_SILENT = Phrase(
    "guarded.alarm_is_silent",
    "Its alarm “{alarm}” would wake nobody",
    fix="Have the installer correct the config, which keeps this alarm quiet or ignores it",
)
OFFLINE_IS_LATE = Phrase(
    "guarded.offline_is_late",
    "A dead controller would be reported only after {wait:duration}",
    fix="Have the installer shorten this wait to at most {longest:duration}",
)
PAUSED = Phrase("guarded.paused", "It is paused until {until:time}", fix="End the pause if the room holds goods")
OUT_OF_USE = Phrase("guarded.out_of_use", "It is out of use", fix="Put it back in use before goods go in")

NOBODY_TOLD = Phrase("nobody_told", "No room is guarded: {cause}", fix="{cause:fix}")
NO_RECIPIENT = Phrase(
    "guarded.no_recipient",
    "no alarm would reach a person, because there is no recipient",
    fix="Add a phone on the page, or a recipient to the config, and send it a test",
)
NO_RECIPIENT_OR_BROKER = Phrase(
    "guarded.no_recipient_or_broker",
    "no alarm would reach a person, because there is no recipient and the broker is not connected",
    fix="Check the broker, or add a phone on the page",
)
EVERY_RECIPIENT_FAILS = Phrase(
    "guarded.every_recipient_fails",
    "no alarm would reach a person, because every recipient fails",
    fix="Check the network, and each recipient's own warning. Add a recipient on another service",
)
NO_RECIPIENT_HAS_A_ROOM = Phrase(
    "guarded.no_recipient_has_a_room",
    "every recipient's list of rooms is empty",
    fix="Choose rooms for a recipient, on the page or in the config",
)
EVERY_RECIPIENT_WAITS = Phrase(
    "guarded.every_recipient_waits",
    "the first recipient would hear of an alarm only after {wait:duration}",
    fix="Give one recipient no wait, or one of at most {longest:duration}",
)
NOTIFIER_CRASHED = Phrase(
    "guarded.notifier_crashed",
    "the part that sends messages has crashed",
    fix="Send us the log ('journalctl -u pego-gateway')",
)
NOT_TRIED_YET = Phrase("guarded.not_tried_yet", "The way to a person is still being tried", fix="Wait a minute")
ONLY_BROKER = Phrase(
    "guarded.only_broker",
    "Alarms go only to the broker, so the gateway cannot tell whether they reach a person",
    fix="Add a phone on the page or a recipient to the config, or switch a controller off and see its alarm arrive",
)
