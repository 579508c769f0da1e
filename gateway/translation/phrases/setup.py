"""The page's answers when a change to the site cannot be made."""

from gateway.translation.text import Phrase

NEEDS_EDITOR = Phrase(
    "setup.needs_editor",
    "The config file shares this value with other places, through a YAML anchor",
    fix="Make this change in the file itself",
)
NOT_WRITTEN = Phrase(
    "setup.not_written",
    "The config file could not be written ({cause}), and is as it was",
    fix="Try again. If it fails again, the card may be failing",
)
NO_ROOM = Phrase(
    "setup.no_room",
    "The config file could not be written ({cause}), and is as it was",
    fix="Check that the card is not full",
)
CHANGED_MEANWHILE = Phrase(
    "setup.changed_meanwhile",
    "Nothing was saved, because the config was changed meanwhile",
    fix="This page now shows it as it is. Make your change again",
)
CHANGED_ELSEWHERE = Phrase(
    "setup.changed_elsewhere",
    "Nothing was saved, because another part of the config was changed meanwhile",
    fix="What you have entered is still here. Send it again",
)
FILE_HAS_MISTAKE = Phrase(
    "setup.file_has_mistake",
    "The config file has a mistake: {detail}",
    fix="Correct it in the file. The gateway goes on with the last config that was right",
)

NOT_OFFERED = Phrase("setup.not_offered", "This is not one of the choices", fix="Choose again")
NOTHING_CHOSEN = Phrase("setup.nothing_chosen", "No room is chosen", fix="Tick at least one")
NO_DAY_CHOSEN = Phrase("setup.no_day_chosen", "No day is chosen", fix="Tick at least one day")
TOO_MANY = Phrase("setup.too_many", "There can be at most {most} of these", fix="Remove one first")
BAD_TEXT = Phrase("setup.bad_text", "This must be one short line of text")
BAD_NAME = Phrase("setup.bad_name", "A name needs a letter or a digit, and has at most 100 characters")
BAD_NUMBER = Phrase("setup.bad_number", "This must be a number from {low:number} to {high:number}")
UNCLEAR_COMMA = Phrase(
    "setup.unclear_comma",
    "The comma in {typed} could mark thousands or decimals",
    fix="Write the number without it, or with fewer decimals",
)
SHORT_PASSWORD = Phrase("setup.short_password", "This password is too short", fix="Use at least {least} characters")
BAD_WEB_ADDRESS = Phrase("setup.bad_web_address", "This must be a web address that begins with https:// or http://")

NO_SUCH_ADAPTER = Phrase("setup.no_such_adapter", "This adapter is not plugged in", fix="Choose one from the list")
BAD_CONVERTER = Phrase(
    "setup.bad_converter", "This is not a converter's address and port", fix="Write it like 192.168.1.50:502"
)
PORT_TAKEN = Phrase("setup.port_taken", "Another line uses this port", fix="Choose a free one")
BAD_ADDRESSES = Phrase("setup.bad_addresses", "These are no addresses", fix="Write them like 1-32 or 1,5,10-12")
ADDRESS_TAKEN = Phrase(
    "setup.address_taken",
    "Another room on this line has address {address}",
    fix="Give each controller its own address (Ad at the keypad)",
)
NAME_TAKEN = Phrase("setup.name_taken", "The name {name} is taken, or is too like another", fix="Choose another")
CHOOSE_MODEL = Phrase("setup.choose_model", "Its model is not known", fix="Choose the model on its label")
NEEDS_A_ROOM = Phrase("setup.needs_a_room", "A site needs at least one room", fix="Add one first")
LIMITS_CROSSED = Phrase("setup.limits_crossed", "The upper limit must be higher than the lower one", fix="Swap them")
NEEDS_A_LIMIT = Phrase(
    "setup.needs_a_limit", "This measurement has no default limits", fix="Give an upper limit, a lower one or both"
)

NO_SUCH_DISK = Phrase("setup.no_such_disk", "This stick is no longer mounted", fix="Choose one from the list")

BAD_NTFY_SERVER = Phrase("setup.bad_ntfy_server", "This is not a server's address", fix="Write it like https://ntfy.sh")
BAD_HOURS = Phrase("setup.bad_hours", "Hours need two different times", fix="For the whole day, leave both empty")
URL_KNOWN = Phrase("setup.url_known", "This URL is on the list already")
LOCAL_URL = Phrase(
    "setup.local_url",
    "The page cannot add a URL that names a file, acts on the gateway's own machine, or holds a second URL",
    fix="If you need it, write it into the config file",
)

BAD_BROKER = Phrase(
    "setup.bad_broker",
    "This is not a broker's address and port",
    fix="Write a name like homeassistant.local, or an IP address, with no login in it",
)
PASSWORD_NEEDS_USER = Phrase("setup.password_needs_user", "A password needs a user name")
TYPE_PASSWORD_AGAIN = Phrase(
    "setup.type_password_again", "The saved password is not sent to another address", fix="Type this broker's password"
)

# The page asks about these before it saves.
LOSES_LAST_RECIPIENT = Phrase(
    "setup.loses_last_recipient", "This is the last recipient. Without it, the gateway sends its alarms to no person"
)
LOSES_EVERY_GUARD = Phrase("setup.loses_every_guard", "No room would be guarded: {cause}")
LOSES_ONLY_ROOM = Phrase(
    "setup.loses_only_room", "This is the only room of {recipient}, who would be left with no room of their own"
)
LOSES_DEAD_SHOP = Phrase("setup.loses_dead_shop", "Nobody would be told when the shop has no power or internet")
LOSES_BROKER = Phrase("setup.loses_broker", "Home Assistant and Node-RED would get no more values and no more alarms")
LOSES_DAILY_BACKUP = Phrase(
    "setup.loses_daily_backup", "Without the daily backup, new records would be lost with the gateway's card"
)
LOSES_REPORT = Phrase(
    "setup.loses_report", "Report {number} would no longer be sent. To add it again, you need its URL"
)
LOSES_LIMITS = Phrase(
    "setup.loses_limits", "{what} would have no limits. The gateway would raise no alarm of its own for it"
)
LOSES_UPPER_LIMIT = Phrase("setup.loses_upper_limit", "{what} would have no upper limit")
LOSES_LOWER_LIMIT = Phrase("setup.loses_lower_limit", "{what} would have no lower limit")
LONG_DELAY = Phrase("setup.long_delay", "{what} could be outside its limits for {delay:duration} before any alarm")
LOSES_DOOR = Phrase("setup.loses_door", "The gateway would raise no alarm of its own for a door that stays open")
LOSES_PLANT = Phrase("setup.loses_plant", "The gateway would raise no alarm for a plant that runs without cooling")
LEFT_UNWATCHED = Phrase(
    "setup.left_unwatched",
    "These addresses are not ticked, so their controllers would not be watched: {addresses}",
    fix="Tick each one that you want watched",
)
NAMES_SWAPPED = Phrase(
    "setup.names_swapped",
    "The room at address {address} is named {name}. If you save, the two swap their names, and it becomes {other}",
    fix="Each controller keeps its records, its limits and its recipients",
)
LINE_FAILS = Phrase(
    "setup.line_fails",
    "The trial has failed. {cause}",
    fix="Check what you have entered, and that the adapter or the converter is connected and has power",
)
ROOMS_DO_NOT_ANSWER = Phrase(
    "setup.rooms_do_not_answer",
    "With this change, these rooms do not answer: {rooms}",
    fix="Check what you have entered, and the controllers' power and wires",
)
ADDRESS_SHARED = Phrase(
    "setup.address_shared",
    "Two controllers answer at address {address}",
    fix="Give each controller its own address (Ad at the keypad)",
)
OTHER_MODEL_ANSWERS = Phrase(
    "setup.other_model_answers",
    "At address {address}, another model answers than that of {room}: {model}",
    fix="Check that this is the right line and the right address",
)
SPEED_NOT_TRIED = Phrase(
    "setup.speed_not_tried",
    "Another speed or parity cannot be tried while the gateway uses this port",
    fix="Save it only if every controller on this line is set so. Any other goes offline",
)
TRIAL_TOO_LONG = Phrase("setup.trial_too_long", "The change could not be tried in time")

DOOR_LIMIT = Phrase("setup.door_limit", "the door")
PLANT_LIMIT = Phrase("setup.plant_limit", "the plant that runs without cooling")
