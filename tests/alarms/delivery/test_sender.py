"""Tests sending through the sending process."""

import asyncio
import contextlib
import os
import signal
from pathlib import Path

from gateway.alarms.delivery.message import DeliveryOutcome, Notification
from gateway.alarms.delivery.sender import Sender
from gateway.system.tasks import in_thread, run
from gateway.translation.translator import english
from tests.rig.targets import SECRET, MailTarget, WebTarget
from tests.rig.waiting import until

ALARM = Notification("ALARM", "High temperature", "failure", "urgent")


async def send(sender, url):
    (address,) = await sender.addresses(url)
    return await sender.send(url, address, ALARM)


def sending_process():
    children = " ".join(each.read_text() for each in Path("/proc/self/task").glob("*/children")).split()
    (found,) = [pid for pid in children if b"delivery.jobs" in Path(f"/proc/{pid}/cmdline").read_bytes()]
    return int(found)


def test_a_slow_service_gets_one_message_and_a_hung_one_holds_up_nobody(start):
    slow = start(WebTarget)
    slow_mail = start(MailTarget)
    hung = start(WebTarget)
    slow.delay = 5
    slow_mail.delay = 5
    hung.hangs = True

    async def main():
        async with contextlib.aclosing(Sender()) as sender:
            stuck = asyncio.create_task(send(sender, hung.url))
            await in_thread(lambda: until(lambda: hung.tries))
            assert await asyncio.gather(send(sender, slow.url), send(sender, slow_mail.url)) == [DeliveryOutcome()] * 2
            assert len(slow.messages) == len(slow_mail.mails) == 1
            assert not stuck.done()

            os.kill(sending_process(), signal.SIGKILL)
            assert "sending process does not answer" in english((await stuck).failure)
            hung.hangs = False
            assert await send(sender, hung.url) == DeliveryOutcome()

            assert await sender.call(heartbeat := f"http://127.0.0.1:{hung.port}/{SECRET}") == DeliveryOutcome()
            hung.status = 404
            assert "HTTP status 404" in english((await sender.call(heartbeat)).failure)
            assert hung.calls == [f"/{SECRET}"] * 2

    run(main())


def test_the_cause_of_a_crash_in_the_silent_process_is_logged_once(caplog):
    async def main():
        async with contextlib.aclosing(Sender()) as sender:
            for _ in range(2):
                assert (await sender.call(None)).failure

    run(main())
    assert caplog.text.count("the job call has crashed (DecodeError in gateway.serialization.codec, line ") == 1
