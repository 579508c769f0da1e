"""Publishes the recorded intervals on `<device>/_record`, in order and at least once."""

import asyncio
import json
from typing import TYPE_CHECKING

from gateway.config.schema import Config
from gateway.mqtt.client import Connection
from gateway.mqtt.topics import RECORD, Message, Topics
from gateway.notation import utc_iso

if TYPE_CHECKING:  # A site without records must not load their modules.
    from gateway.records.store.record_feed import RecordFeed
    from gateway.records.store.unsent import IntervalRecord

# A faster catch-up would overflow the queues that a broker keeps for its subscribers.
_RECORDS_A_SECOND = 200
# So many records go out before their acknowledgements are awaited. An alarm waits behind no more than these.
_IN_FLIGHT = 5
_RETRY_AFTER_REFUSAL = 30.0


class RecordPublisher:
    """Sends the feed's records over one connection after another."""

    def __init__(self, topics: Topics, feed: "RecordFeed", config: Config) -> None:
        assert config.history
        self._topics = topics
        self._feed = feed
        # A large site with a short interval makes more than the usual rate, and must still catch up.
        self._rate = max(_RECORDS_A_SECOND, 2 * len(config.devices) / config.history.interval)
        self.was_refused = False  # The bridge sets this when the broker refuses a record.

    async def run(self, client: Connection) -> None:
        while True:
            batch = await self._feed.next()
            if await self._send(client, batch.records):
                self._feed.acknowledge(batch)
            else:
                await asyncio.sleep(_RETRY_AFTER_REFUSAL)

    async def _send(self, client: Connection, records: list["IntervalRecord"]) -> bool:
        """Returns False if the broker has refused one of the records."""
        self.was_refused = False
        for first in range(0, len(records), _IN_FLIGHT):
            messages = [self._message(record) for record in records[first : first + _IN_FLIGHT]]
            await asyncio.gather(*map(client.send, messages), asyncio.sleep(len(messages) / self._rate))
            if self.was_refused:
                return False
        return True

    def _message(self, record: "IntervalRecord") -> Message:
        values = {key: {"min": low, "mean": mean, "max": high} for key, (low, mean, high) in record.values.items()}
        payload = {"start": utc_iso(record.start).replace(".000", ""), "seconds": record.seconds, "values": values}
        compact = json.dumps(payload, separators=(",", ":"))  # Records are most of a metered link's traffic.
        return Message(self._topics.of(record.device, RECORD), compact, retain=False, qos=1)
