"""Italian words are longer. In a real browser, none may stick out of its box or be broken in two."""

import os
import time
from pathlib import Path

import pytest

from gateway.users.accounts import Users, new_user
from tests.rig import records
from tests.rig.browser import Phone, chromium
from tests.rig.visitor import PASSWORD
from tests.rig.waiting import free_port, is_listening, until

PAGES = [
    *("", "alarms", "records", "lines", "account", "users"),
    *("device/freezer", "device/logger", "device/freezer/parameters", "device/freezer/set/defrost_end_temperature"),
    *("setup", "setup/site", "setup/line", "setup/rooms", "setup/rooms/freezer", "setup/phone", "setup/phone/0"),
    *("setup/broker", "setup/reports", "setup/backup", "setup/check"),
]
WORDS_THAT_DO_NOT_FIT = r"""
document.querySelectorAll('details').forEach(each => each.open = true);
const found = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
while (texts.nextNode()) {
  const text = texts.currentNode;
  let box = text.parentElement;
  if (box.closest('svg, select') || !box.checkVisibility()) continue;
  while (getComputedStyle(box).display == 'inline') box = box.parentElement;
  const edges = box.getBoundingClientRect();
  for (const word of text.data.matchAll(/(?<!\S)\p{L}{4,}/gu)) {
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    const parts = range.getClientRects();
    if (parts.length > 1 || parts[0]?.right > Math.min(edges.right, innerWidth) + 1) found.push(word[0]);
  }
}
return found;
"""


@pytest.mark.timeout(600)
def test_italian_fits_a_phone(rig):
    line = rig.line(["ecp202", "plusr-dl8"])
    port = free_port()
    now = time.time() // 300 * 300
    past = records.cycles(records.cold_room("freezer", "Surgelati"), now - 86400, now)
    records.store(rig.folder / "state" / "pego.db", past)
    Users(rig.folder / "state").add(new_user("Anna", "installer", PASSWORD))
    bus = line.bus("Surgelati", "Magazzino", access="configure")
    bus["devices"][0] |= {"id": "freezer", "limits": {"above": -13, "delay": "1s"}}
    bus["devices"][1]["id"] = "logger"
    line[1].set("door_switch", True)
    line[1].set("ambient_temperature", -6.5)
    notify = {"urls": [{"url": f"json://127.0.0.1:{free_port()}/", "name": "Luca"}]}
    rig.run(bus, language="it", site="Rossi", web={"port": port}, history=True, notify=notify)
    until(lambda: is_listening(port))
    phone = Phone(rig.enter_context(chromium()), f"http://127.0.0.1:{port}/")
    phone.open("login")
    phone.log_in("Anna")
    phone.expect("1 allarme", "Temperatura alta da troppo tempo", "-6,5 °C", "Temperatura canale 1")

    misfits = {}
    for path in PAGES:
        phone.open(path)
        misfits[path] = phone.run(WORDS_THAT_DO_NOT_FIT)
        if folder := os.environ.get("SCREENSHOTS"):
            phone.save(Path(folder, f"it-{path.replace('/', '-')}.png"))
    assert {path: words for path, words in misfits.items() if words} == {}
