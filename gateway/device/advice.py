"""What to tell an installer when a controller is not as the config says."""

from typing import TYPE_CHECKING

from gateway.bus.frames import Identity
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile

if TYPE_CHECKING:
    from gateway.device.device import Device

TELENET = (
    "A new controller speaks TeleNET and is silent to Modbus: at the keypad's second level set SEr to 1 and Ad "
    "to its address, and check Bdr (5 is 9600 baud) and Prt (0 is no parity)"
)
NOISE = "a wrong speed or parity, swapped A and B wires, two controllers on one address, or a second master"


def silent(device: "Device", garbled: bool, ever_heard: bool) -> str:
    where = f"address {device.address} on {device.bus_name}"
    if garbled:
        return f"only noise comes from {where}. Likely causes: {NOISE}"
    text = f"no answer from {where}; check its power and the A and B wires. {TELENET}"
    if device.config.model or ever_heard:
        return text
    return f"{text}. If all that is right, it may ignore the identification (0x2B): name its model in the config"


def wrong_model(identity: Identity, named: Profile, known: Profile) -> str:
    return (
        f"the config says {named.model}, but the controller is a {known.model} ({identity.product}); "
        "nothing is read or written until you correct the model or the address"
    )


def sister_model(identity: Identity, profile: Profile) -> str:
    return (
        f"no profile knows the product code '{identity.product}'; it is read as {profile.model}, as the config "
        "says. Compare the values with its display before you rely on them or write to it"
    )


def unknown_model(identity: Identity | None, catalog: Catalog) -> str:
    name_it = f"name its model in the config ({', '.join(catalog)})"
    if identity is None:
        return f"the controller does not say what it is (0x2B); {name_it}"
    return (
        f"no profile knows the product code '{identity.product}' of '{identity.vendor}'; "
        f"if it is a sister of a known one, {name_it}, else write a profile for it"
    )
