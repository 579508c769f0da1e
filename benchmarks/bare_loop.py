"""The yardstick: send, wait for the reply, sleep the silence. It checks, decodes and publishes nothing."""

import itertools
import os
import select
import sys
import time

import serial

from gateway.bus import frames
from gateway.profiles.catalog import load_catalog
from gateway.profiles.plan import plan_profile

port = sys.argv[1]
baud = int(sys.argv[2])
devices = int(sys.argv[3])
blocks = plan_profile(load_catalog()["ecp202"])
requests = [frames.read(address, block.start, block.length) for address in range(1, devices + 1) for block in blocks]
with serial.Serial(port, baud) as line:
    for request in itertools.cycle(requests):
        os.write(line.fileno(), request.frame)
        missing = request.reply_size
        while missing > 0 and select.select([line], [], [], 0.5)[0]:
            missing -= len(os.read(line.fileno(), 256))
        time.sleep(35 / baud)
