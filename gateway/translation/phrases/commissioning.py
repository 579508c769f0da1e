"""The texts of the scan and the check-up. A text about a controller or a line follows its name."""

from gateway.translation.text import Phrase

ABOUT = Phrase("check.about", "{subject}: {what}", fix="{what:fix}")
WITH_ADVICE = Phrase("check.with_advice", "{what}", fix="{advice:fix}")
UNEXPECTED = Phrase("check.unexpected", "{detail}", fix="See docs/troubleshooting.md")
SEND_US = Phrase("check.send_us", "Compare its values with the display, and send us a capture (docs/commissioning.md)")

KNOWN_MODEL = Phrase("scan.known_model", "{name} ({model}), revision {revision}")
SHARED_ADDRESS = Phrase(
    "scan.shared_address",
    "two controllers seem to share this address",
    fix="Give one of them another (Ad at the keypad)",
)
NOT_IDENTIFIED = Phrase(
    "scan.not_identified", "it answers, but does not say what it is (0x2B)", fix="Name its model yourself"
)
UNKNOWN_PRODUCT = Phrase(
    "scan.unknown_product",
    "unknown product code '{product}'",
    fix="Name a sister model, or write a profile. Read as a sister model, it may show wrong values: compare them "
    "with its display",
)
OTHER_MAKER = Phrase("scan.other_maker", "another maker's device ({vendor} {product})", fix="It needs a profile")
NEEDS_PAUSE = Phrase(
    "scan.needs_pause",
    "it misses requests that come sooner than {milliseconds} ms after other traffic",
    fix="Add 'pause: {milliseconds}ms' to its profile",
)
ONLY_NOISE = Phrase("scan.only_noise", "Only noise")
ONLY_SILENCE = Phrase("scan.only_silence", "Only silence. Check the power, and try swapping A and B")
HELD_AT = Phrase(
    "scan.held_at",
    "the service holds this port at {baud} baud, parity {parity}",
    fix="Scan at that setting, or stop the service to try another",
)

NAME_SHARED = Phrase(
    "check.name_shared",
    "several rooms are named {name}, so a message does not say which of them it means",
    fix="Give each room a name of its own",
)
SHORT_PASSWORD = Phrase(
    "check.short_password",
    "the page's shared password is short, and so easy to guess",
    fix="Set one of at least {least} characters",
)
OPEN_PAGE = Phrase("check.open_page", "the status page is open to the network with no password", fix="Set web.password")
PRODUCT_TAKEN_OVER = Phrase(
    "check.product_taken_over",
    "your profile {own} takes over the product code {product} from the built-in {ours}",
    fix="If that is not meant, take the code out of its products",
)
NOT_RUNNING = Phrase(
    "check.not_running",
    "the service is not running on {line}, so nothing watches it",
    fix="Start it: sudo systemctl enable --now pego-gateway",
)
NO_ROOMS = Phrase("check.no_rooms", "the site has no rooms, so nothing is watched", fix="Scan for its controllers")
PORT_PERMITTED = Phrase("check.port_permitted", "the gateway's user may open {port}")
CLOCK = Phrase("check.clock", "the clock says {now:time} {zone}")
CLOCK_WRONG = Phrase(
    "check.clock_wrong",
    "the clock is wrong: it says {now:time} {zone}",
    fix="Connect the network, and run: sudo timedatectl set-ntp true",
)
OVERLAY_IS_ON = Phrase(
    "check.overlay_is_on",
    "the overlay file system is on, so the records and the settings vanish at each boot",
    fix="Download a backup, turn the overlay off in 'sudo raspi-config', reboot, and restore the backup",
)
VOLTAGE_IS_FINE = Phrase("check.voltage_is_fine", "the supply voltage is high enough at this moment")
_BETTER_SUPPLY = "Use the Pi's official power supply with its own cable, and a powered hub for a USB disk"
VOLTAGE_IS_LOW = Phrase(
    "check.voltage_is_low",
    "the supply voltage is too low, which can hang the Pi and damage its card",
    fix=_BETTER_SUPPLY,
)
VOLTAGE_WAS_LOW = Phrase(
    "check.voltage_was_low",
    "the supply voltage has been too low once since the boot",
    plural="the supply voltage has been too low {count} times since the boot",
    fix=_BETTER_SUPPLY,
)
JOURNAL_IS_KEPT = Phrase("check.journal_is_kept", "the system's log outlasts a restart")
JOURNAL_IS_LOST = Phrase(
    "check.journal_is_lost",
    "the system's log is lost at each boot, so it cannot show the cause of a fault",
    fix="In the folder that you installed from, run: sudo systemd/install.sh --keep-log",
)
WATCHDOG_IS_ON = Phrase("check.watchdog_is_on", "the hardware watchdog restarts this machine if it hangs")
WATCHDOG_IS_OFF = Phrase(
    "check.watchdog_is_off",
    "the hardware watchdog is off, so this machine stays hung if its kernel hangs",
    fix="In the folder that you installed from, run: sudo systemd/install.sh --watchdog",
)
NO_WATCHDOG = Phrase(
    "check.no_watchdog",
    "this machine shows no hardware watchdog, so it stays hung if its kernel hangs",
    fix="Turn one on in its firmware if it has one, and make sure that somebody hears of a dead gateway",
)
CLOCK_UNKNOWN = Phrase(
    "check.clock_unknown",
    "the clock says {now:time} {zone}, and the system does not tell whether it is set from the network",
    fix="See whether 'timedatectl' calls it synchronized",
)
CLOCK_NOT_SYNCHRONISED = Phrase(
    "check.clock_not_synchronised",
    "the clock says {now:time} {zone}, and is not set from the network",
    fix="Connect the network, and run: sudo timedatectl set-ntp true",
)
ZONE_IS_UTC = Phrase(
    "check.zone_is_utc",
    "the time zone is UTC",
    fix="Records and messages show local times. Choose the site's zone on the page, or set time_zone in the config",
)
FREE_SPACE = Phrase(
    "check.free_space",
    "{gigabytes:.2f} GB of space is free for {folder}",
    fix="Free some space, or shorten history.keep",
)

SAMPLE_PASSWORD = Phrase(
    "check.sample_password",
    "the page's password is the manual's sample, which everybody knows",
    fix="Set one of your own as web.password",
)
SAMPLE_TOPIC = Phrase(
    "check.sample_topic",
    "{target} has the manual's sample topic, which everybody can read and write",
    fix="Remove it, and add the phone on the page, which makes a random topic",
)
TARGET_FAILS = Phrase("check.target_fails", "notification {target}: {cause}", fix="{cause:fix}")
TARGETS_WORK = Phrase(
    "check.targets_work", "alarms are sent to {count} recipient", plural="alarms are sent to {count} recipients"
)
NOBODY_TOLD_AT_ONCE = Phrase(
    "check.nobody_told_at_once",
    "the first recipient would hear of an alarm only after {wait:duration}",
    fix="Give one recipient no wait ('after')",
)
NO_HEARTBEAT = Phrase(
    "check.no_heartbeat",
    "nobody is told when the gateway loses its power or the internet",
    fix="Turn that on for a phone with ntfy (tell_if_down), or give the heartbeat the address of a monitoring service",
)
TELLS_IF_DOWN = Phrase(
    "check.tells_if_down", "ntfy is to tell a phone when the gateway has been silent for {wait:duration}"
)
HAS_HEARTBEAT = Phrase("check.has_heartbeat", "a heartbeat is set for every {interval:duration}")
BROKER_FAILS = Phrase("check.broker_fails", "broker: {cause}", fix="{cause:fix}")
BROKER_WORKS = Phrase("check.broker_works", "the broker {where} takes the login, and commands arrive")

PORT_UNUSABLE = Phrase("check.port_unusable", "the port cannot be used. {cause}", fix="{cause:fix}")
SECOND_MASTER = Phrase(
    "check.second_master",
    "a second master sends requests on this line",
    fix="Disconnect the other master, such as a TeleNET supervisor or a PLC; RS485 can have only one",
)
ECHO = Phrase(
    "check.echo",
    "the adapter hands back an echo of all that is sent",
    fix="Nothing needs doing, since the gateway skips the echo. Turn it off if the adapter has a switch for it",
)
LOAD = Phrase("check.load", "polling takes {percent}% of the line (its load)")
OVERLOAD = Phrase("check.overload", "polling takes {percent}% of the line (its load)", fix="{verdict}. {verdict:fix}")
ADDRESS_SHARED = Phrase(
    "check.address_shared",
    "two controllers seem to share address {address}",
    fix="Give each controller its own address (Ad at the keypad)",
)
ADDRESS_SHARED_OR_NOISE = Phrase(
    "check.address_shared_or_noise",
    "two controllers seem to share address {address}",
    fix="Give each controller its own address (Ad at the keypad). {causes}",
)
REPLIES = Phrase(
    "check.replies",
    "{model} at address {address}, reply delay {milliseconds} ms, {errors} errors in {requests} requests ({percent}%)",
)
BAD_WIRING = Phrase(
    "check.bad_wiring",
    "{replies}",
    fix="Check its terminals, the cable before it, the termination at both ends of the line, and the signal ground",
)
SLOW_REPLIES = Phrase("check.slow_replies", "{replies}", fix="That is over half the timeout; raise this bus's timeout")

OFFLINE = Phrase("check.offline", "offline: {cause}", fix="{cause:fix}")
NOT_READ_IN_TIME = Phrase(
    "check.not_read_in_time", "it could not be read in time", fix="Check the wiring, and run this again"
)
REGISTERS_ANSWER = Phrase(
    "check.registers_answer",
    "these registers answer: {registers}",
    fix="Begin a profile with them (docs/profiles.md); 'pego-gateway capture' has their values",
)
NO_REGISTERS = Phrase("check.no_registers", "none")
NOT_ALL_TRIED = Phrase("check.not_all_tried", "{found} (there was no time to try all)", fix="{found:fix}")
MODEL_DOES_NOT_FIT = Phrase(
    "check.model_does_not_fit",
    "the model {model} does not fit this controller",
    fix="Its values may be wrong. Check the model in the config against the controller's label",
)
REFUSES_REGISTERS = Phrase(
    "check.refuses_registers", "it refuses the registers {registers}", fix="Older firmware may lack them. {advice}"
)
VALUE_IS = Phrase("check.value_is", "{key} is {value}")
AND_MORE = Phrase("check.and_more", "and {count} more", plural="and {count} more")
OUT_OF_RANGE = Phrase("check.out_of_range", "outside the manual's range: {values}", fix="{advice}")
UNNAMED_BITS = Phrase("check.unnamed_bits", "bits with no name are set: {bits}", fix="{advice}")
SILENT_ON_IDENTITY = Phrase(
    "check.silent_on_identity",
    "it does not say what it is (function 0x2B)",
    fix="Check the model in the config against the controller's label",
)
OTHER_REVISION = Phrase(
    "check.other_revision", "it has revision {revision}, and the manual describes {described}", fix="{advice}"
)
UNWISE_SETTING = Phrase("check.unwise_setting", "{what}", fix="Check its settings")
ITS_CLOCK_UNSET = Phrase("check.its_clock_unset", "its clock is not set", fix="{advice}")
ITS_CLOCK_AHEAD = Phrase("check.its_clock_ahead", "its clock is {by:duration} ahead", fix="{advice}")
ITS_CLOCK_BEHIND = Phrase("check.its_clock_behind", "its clock is {by:duration} behind", fix="{advice}")
SET_CLOCK = Phrase("check.set_clock", "Run: pego-gateway write {device} {key}=now")
SET_CLOCK_WHILE = Phrase("check.set_clock_while", "{command} (only while {switch} is on)")
ALARM_STANDS = Phrase("check.alarm_stands", "an alarm stands: {what}")
PAUSED = Phrase(
    "check.paused",
    "it is paused until {until:time}, so nobody is told of its alarms",
    fix="End the pause if the room holds goods",
)
UPPER_LIMIT_FAR = Phrase(
    "check.upper_limit_far",
    "its upper limit of {limit} is so far above its setpoint of {setpoint} that goods would spoil with no alarm",
    fix="Look for a lost minus sign or decimal mark in the limit. Correct it, or remove it to follow the setpoint",
)
UPPER_LIMIT_TOO_LOW = Phrase(
    "check.upper_limit_too_low",
    "its upper limit of {limit} is not above its setpoint of {setpoint}, so a room that works well is in alarm",
    fix="Check the sign of both, and correct the limit or the setpoint",
)
LOWER_LIMIT_FAR = Phrase(
    "check.lower_limit_far",
    "its lower limit of {limit} is so far below its setpoint of {setpoint} that it would hardly ever raise an alarm",
    fix="Check the limit's sign and its decimal mark",
)
LOWER_LIMIT_TOO_HIGH = Phrase(
    "check.lower_limit_too_high",
    "its lower limit of {limit} is not below its setpoint of {setpoint}, so a room that works well is in alarm",
    fix="Check the sign of both, and correct the limit or the setpoint",
)
EMERGENCY_IGNORED = Phrase(
    "check.emergency_ignored",
    "the config ignores an alarm for a person in danger, so nobody is told of it: {alarm}",
    fix="Take {entry} out of this device's ignore list. If the alarm is false, repair its switch or its wiring",
)
ALARMS_IGNORED = Phrase(
    "check.alarms_ignored",
    "the config ignores these alarms, so nobody is told of them: {alarms}",
    fix="Take each one that matters out of this device's ignore list",
)
NO_PAGE_ADDRESS = Phrase(
    "check.no_page_address",
    "the page's address is not set, so messages have no link to their alarm",
    fix="Enter the address at which phones open the page: under Settings, Site, or as web.url in the config",
)
NO_DOOR_INPUT = Phrase(
    "check.no_door_input",
    "it has a door limit, but none of its inputs ({inputs}) is a door switch, so that alarm can never come",
    fix="Wire the door's switch to an input and set that to one of {functions}, or remove the door limit",
)
DEFROST_OUTLASTS_DELAY = Phrase(
    "check.defrost_outlasts_delay",
    "a defrost may last {length:duration} ({code}), which is longer than the alarm's delay of {delay:duration}",
    fix="Shorten {code} or lengthen the delay, or a long defrost will raise an alarm",
)
OUT_OF_USE = Phrase(
    "check.out_of_use",
    "it is out of use since {since:time}, so only a person in the room raises an alarm",
    fix="Nothing needs doing while it is empty. It is guarded again by itself when it runs and is cold",
)
OUT_OF_USE_BUT_RUNNING = Phrase(
    "check.out_of_use_but_running",
    "it is out of use since {since:time}, but is running, and nobody is told of its alarms",
    fix="Switch it off, or put it back in use on its page",
)
