"""The reasons why a port cannot be used, and why a controller is offline.

A text about a port says that the fault is at the gateway's end, so that an owner does not take it for a power cut.
"""

from gateway.translation.text import Phrase

SENTENCES = Phrase("line.sentences", "{first}. {second}")
PLACE = Phrase("line.place", "address {address} on {bus}")
PLACE_WITH_REPLY = Phrase("line.place_with_reply", "{place} (the converter gives exception {code})")

ADAPTER_MISSING = Phrase(
    "line.adapter_missing",
    "The gateway's adapter is unplugged or broken: {port} does not exist",
    fix="Plug the adapter in, or look up its name with 'pego-gateway scan'. "
    "The controllers may be working, but nobody is watching them",
)
ADAPTER_LOST = Phrase(
    "line.adapter_lost",
    "The gateway's adapter was unplugged or has failed: {port} was lost ({detail})",
    fix="Plug it in again, and check its USB cable and the gateway's power supply",
)
IN_USE = Phrase(
    "line.in_use",
    "The port {port} is in use by another program",
    fix="Stop that one (another gateway, ModemManager, a serial console)",
)
IS_CONSOLE = Phrase(
    "line.is_console",
    "The port {port} is a serial console, which a login prompt holds",
    fix="Turn the login shell off (on a Pi: 'sudo raspi-config', Interface Options, Serial Port) and reboot",
)
NOT_IN_GROUP = Phrase(
    "line.not_in_group",
    "The port {port} is not permitted to the user {user}",
    fix="Run 'sudo usermod -aG {group} {user}', then restart the service or log in again",
)
NO_GROUP = Phrase(
    "line.no_group",
    "The port {port} is not permitted to the user {user}",
    fix='No ordinary group may use it, so give it GROUP="dialout", MODE="0660" in a udev rule',
)
FORBIDDEN = Phrase(
    "line.forbidden",
    "The port {port} is forbidden by the service's device list",
    fix="Add DeviceAllow= for it with 'systemctl edit pego-gateway'",
)
NO_SERIAL_PORT = Phrase(
    "line.no_serial_port", "{port} cannot be opened as a serial port ({detail})", fix="Check its name and the speed"
)
SETTINGS_REFUSED = Phrase(
    "line.settings_refused",
    "The driver of {port} refuses the settings ({detail})",
    fix="Use 'direction: auto' with an adapter that turns the line round by itself, and check the parity",
)
SETTINGS_ALTERED = Phrase(
    "line.settings_altered",
    "Another program changed the speed or other settings of {port}",
    fix="The gateway restores them. Stop that program if it happens again",
)
NUMBERED_AT_BOOT = Phrase(
    "line.numbered_at_boot", "{port} can be another adapter after a reboot", fix="Write the port as {better}"
)
NUMBERED_AND_MISSING = Phrase(
    "line.numbered_and_missing",
    "{port} can be another adapter after a reboot",
    fix="Write the port as its name in /dev/serial/by-id/, which 'pego-gateway scan' lists",
)
NO_SERIAL_NUMBER = Phrase(
    "line.no_serial_number",
    "{port} has no serial number, so another adapter can take its name",
    fix="Write the port as {better}",
)

CONVERTER_UNREACHABLE = Phrase(
    "line.converter_unreachable",
    "The network converter is out of reach: the gateway cannot connect to {port} ({detail})",
    fix="Check the converter's power, its network cable, its address and port, and that it is a TCP server in "
    "{mode} mode. The controllers may be working, but nobody is watching them",
)
TRANSPARENT = Phrase("line.transparent", "transparent")
CONVERTER_CLOSED = Phrase(
    "line.converter_closed",
    "The converter closed the connection at {port}",
    fix="If that goes on, see whether another program is connected to it. {other_mode}",
)
CONVERTER_SILENT = Phrase(
    "line.converter_silent", "The converter at {port} has gone silent", fix="Check its power and its network cable"
)
TRY_TRANSPARENT = Phrase(
    "line.try_transparent", "If the converter is in transparent mode, write its port as socket://{where}"
)
TRY_MODBUS_TCP = Phrase(
    "line.try_modbus_tcp", "If the converter is in Modbus TCP mode, write its port as tcp://{where}"
)
STOPPED = Phrase("line.stopped", "The command was stopped")
STUCK = Phrase("line.stuck", "The gateway's work on {port} has stopped", fix="Restart the gateway")

NOT_ANSWERED_YET = Phrase("line.not_answered_yet", "It has not answered yet")
STARTING = Phrase("line.starting", "It is starting")
STOPPED_ANSWERING = Phrase(
    "line.stopped_answering",
    "The controller at {place} has stopped answering, and may have lost its power",
    fix="Check its power and its wires. If several have stopped at once, look for a power cut or a tripped breaker",
)
NEVER_ANSWERED = Phrase("line.never_answered", "There is no answer from {place}", fix="{advice}")
CHECK_WIRES = Phrase("line.check_wires", "Check its power and the A and B wires")
TELENET = Phrase(
    "line.telenet",
    "A new PEGO controller may speak TeleNET and be silent to Modbus: at the keypad's second level set SEr to 1 and "
    "Ad to its address, and check Bdr (5 is 9600 baud) and Prt (0 is no parity)",
)
MAY_IGNORE_IDENTIFICATION = Phrase(
    "line.may_ignore_identification",
    "If all that is right, it may ignore the identification (0x2B): name its model in the config",
)
MAY_NEED_PAUSE = Phrase(
    "line.may_need_pause", "It may need a pause before each request, which 'pego-gateway doctor' finds out"
)
ONLY_NOISE = Phrase("line.only_noise", "The line is garbled: only noise comes from {place}", fix="{advice}")
NOISE_CAUSES = Phrase(
    "line.noise_causes",
    "Likely causes: a wrong speed or parity, swapped A and B wires, two controllers on one address, or a second master",
)
REFUSES_READS = Phrase(
    "line.refuses_reads",
    "The controller at {place} refuses every read (exception {code})",
    fix="Check its model in the config, or switch it off and on",
)
UNREADABLE = Phrase("line.unreadable", "Nothing can be read from {place}", fix="{advice}")
REPLACED = Phrase("line.replaced", "Another controller has taken {place}, and is read as {model}")
WRONG_MODEL = Phrase(
    "line.wrong_model",
    "The model is wrong: the config says {named}, but the controller is a {model} ({product})",
    fix="Correct the model or the address. Nothing is read or written until then",
)
SISTER_MODEL = Phrase(
    "line.sister_model",
    "The product code '{product}' is in no profile, so the controller is read as {model}, as the config says",
    fix="Compare the values with its display before you rely on them or write to it",
)
UNIDENTIFIED = Phrase(
    "line.unidentified",
    "The controller does not say what it is (0x2B)",
    fix="Name its model in the config ({models})",
)
UNKNOWN_PRODUCT = Phrase(
    "line.unknown_product",
    "The product code '{product}' of '{vendor}' is in no profile",
    fix="If it is a sister of a known one, name its model in the config ({models}), else write a profile for it",
)

DOES_NOT_FIT = Phrase("line.does_not_fit", "This does not fit, so everything will slow", fix="{remedy}")
LITTLE_ROOM = Phrase("line.little_room", "This leaves little room", fix="{remedy}")
POLL_LESS = Phrase(
    "line.poll_less", "Make the poll periods {factor:number} times as long, or split it into {lines} lines"
)
RAISE_SPEED = Phrase(
    "line.raise_speed",
    "Either raise the speed to {baud} baud (Bdr at each keypad), or make the poll periods {factor:number} times as "
    "long, or split it into {lines} lines",
)
