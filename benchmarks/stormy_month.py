"""python -m benchmarks.stormy_month

Whether the daemon's memory levels off: a month of faults in one process, on a virtual clock.
"""

import gc
import logging
import os
import random
import sys
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.contenders import megabytes
from tests.rig.virtual_site import VirtualSite
from tests.site.storm import Storm, random_steps

ROOMS = 4
DAYS_SAMPLED = (1, 2, 4, 8, 16, 24, 31)
# Each of these makes the daemon or its devices anew, which would hide a leak.
_LEFT_OUT = ("restart", "remove", "ignore", "watch_all")


class _ForgetfulStorm(Storm):
    """The rig keeps nothing, so that all growth is the daemon's."""

    messages = 0

    def wait(self, seconds):
        site = self.site.run(seconds)
        self._note()
        self.messages += len(self.phones["owner"].messages)
        for kept in (self.truth, self.answers, site.published, *(phone.messages for phone in self.phones.values())):
            kept.clear()
        for controller in site.wire.controllers:
            controller.writes.clear()
            controller.refusal_rules[:] = [rule for rule in controller.refusal_rules if rule.until > site.now]


# The daemon's idle looks would take seven hours, so they come less often. Every fault and message still passes through.
@mock.patch("gateway.service.gateway.TICK", 2.0)
@mock.patch("gateway.service.line_access.TICK", 2.0)
@mock.patch("gateway.alarms.notify.notifier._LOOK_EVERY", 10.0)
def main():
    """A storm of some minutes begins every half hour."""
    rng = random.Random(1)
    poll = {"alarms": "10s", "measurements": "30s", "settings": "600s"}
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, VirtualSite(Path(folder), ROOMS, poll=poll) as site:
        storm = _ForgetfulStorm(site)
        for day in range(1, DAYS_SAMPLED[-1] + 1):
            while site.now < storm.began + day * 86400:
                next_storm = site.now + 1800
                for name, *arguments in random_steps(rng, ROOMS):
                    if name not in _LEFT_OUT:
                        getattr(storm, name)(*arguments)
                for name in storm.phones:
                    storm.set_target(name, works=True)
                storm.wait(max(0, next_storm - site.now))
            if day in DAYS_SAMPLED:
                gc.collect()
                objects = sys.getallocatedblocks()
                size = megabytes(os.getpid())
                print(f"day {day}: {objects} objects, {size:.1f} MB, {storm.messages} messages so far", flush=True)
    assert storm.messages


if __name__ == "__main__":
    main()
