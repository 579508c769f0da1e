"""The texts that a notification has beside a problem, and the faults of the notifications themselves."""

from gateway.translation.text import Phrase

READING = Phrase("reading", "{title} {value}")
LAST_READING = Phrase("last_reading", "{title} was last {value}")
ROOM_AT = Phrase("room_at", "{room} {value}")
ROOM_ONLINE = Phrase("room_online", "{room} online")
ROOM_UNREAD = Phrase("room_unread", "{room} cannot be read")
LINE_LOST = Phrase(
    "message_line_lost",
    "The gateway has lost its adapter or converter. The rooms may still be cooling, but nobody watches them",
    fix="Check that the adapter is plugged in, or that the converter has power and network",
)
LINE_SILENT = Phrase(
    "message_line_silent",
    "The whole line is silent, as in a power cut. The rooms may not be cooling",
    fix="Check the power of the rooms, and keep their doors shut",
)
GATEWAY_WAS_DOWN = Phrase("gateway_was_down", "The gateway was down")
TARGET_FAILS = Phrase("target_fails", "Notifications to {target} fail: {cause}", fix="{cause:fix}")
NAMED_ADDRESS = Phrase("named_address", "{name}, address {address}")
HEARTBEAT_FAILS = Phrase("heartbeat_fails", "The heartbeat fails: {cause}", fix="{cause:fix}")
NO_SUCH_TOKEN = Phrase(
    "no_such_token", "This link is too old, or not valid", fix="Use the link in the newest message, or log in"
)
TELL_IF_DOWN_FAILS = Phrase(
    "tell_if_down_fails", "The message that tells {target} of a dead gateway cannot be set: {cause}", fix="{cause:fix}"
)
CANNOT_REPLACE = Phrase(
    "cannot_replace",
    "its ntfy server cannot replace a waiting message",
    fix="Have the installer upgrade that server to ntfy 2.16 or later, or use a heartbeat in its place",
)
TELL_IF_DOWN_SLOWED = Phrase(
    "tell_if_down_slowed",
    "{target} would hear of a dead gateway only after {wait:duration}, to save the server's daily messages",
    fix="Have the installer turn this message on for fewer phones, or give it a longer time",
)
