"""The schedule runs on a virtual clock. Its reports are real where a test has a mail server."""

import asyncio
import contextlib
import subprocess
from datetime import date, datetime
from types import SimpleNamespace
from unittest import mock

import pytest

from gateway.alarms.delivery.message import DeliveryOutcome, identity_of
from gateway.alarms.problems.list import Problems
from gateway.config.loading import load_site
from gateway.records.report.schedule import ReportSchedule
from gateway.records.report.sending import ReportOutcome, send_report
from gateway.records.store.rows import LimitsRow, Sample
from gateway.records.store.store import Store
from gateway.serialization.state import in_memory
from gateway.system.clock import Clock, use_time_zone
from gateway.translation.translator import english
from tests.rig import records
from tests.rig.state import Disk
from tests.rig.targets import MailTarget

pytestmark = pytest.mark.usefixtures("rome")
HOUR = 3600
DAY = 86400


def at(text):
    return datetime.fromisoformat(text).timestamp()


class Pi:
    def __init__(self, folder, every, now, url="mailto://shop:secret@127.0.0.1:1?to=a@shop.example", really=False):
        self.folder = folder
        self.every = every
        self.url = url
        self.more_urls = []
        self.really = really
        self.sent = []
        self.failure = None
        self.disk = Disk()
        self.boot(now)

    def boot(self, now):
        config = self.folder / "config.yaml"
        reports = [{"url": url, "every": self.every} for url in (self.url, *self.more_urls)]
        config.write_text(
            f"site: Città\nstate_dir: .\nhistory: true\nreports: {reports}\n"
            "buses: [{port: /dev/ttyUSB0, devices: [{name: Cella, address: 1}]}]"
        )
        self.monotonic = 0
        self.offset = at(now)
        self.clock = Clock(lambda: self.monotonic, lambda: self.monotonic + self.offset)
        self.problems = Problems(in_memory, self.clock, int)
        self.site = load_site(config)
        self.schedule = ReportSchedule(
            lambda: self.site, Store(self.folder / "pego.db", self.clock), self.disk.open, self.problems, self.clock
        )
        self.schedule._run_job = self._job
        return self

    async def _job(self, order):
        period = "/".join(f"{datetime.fromtimestamp(end):%m-%d %H:%M}" for end in (order.start, order.stop))
        self.rooms = [room.name for room in order.source.rooms]
        self.sent += [] if self.failure else [period.replace(" 00:00", "")]
        outcome = ReportOutcome({"id": "on", "args": {}}, DeliveryOutcome(self.failure), "a")
        for each in send_report(order) if self.really else [outcome]:
            yield each

    def set_clock(self, now):
        self.offset = at(now) - self.monotonic
        self.clock.tick()
        return self

    def run(self, seconds, step=600):
        async def work():
            for _ in range(seconds // step):
                await self.schedule.send_what_is_due()
                self.monotonic += step

        asyncio.run(work())
        sent = self.sent
        self.sent = []
        return sent

    @property
    def warnings(self):
        return [english(p.condition.text) for p in self.problems.active if p.condition.key == "report_delivery"]


@pytest.mark.parametrize(
    ("every", "days", "expected"),
    [
        ("day", 4, ["03-27/03-28", "03-28/03-29", "03-29/03-30", "03-30/03-31"]),
        ("week", 12, ["03-23/03-30", "03-30/04-06"]),
        ("month", 40, ["03-01/04-01", "04-01/05-01"]),
    ],
)
def test_each_period_is_sent_once_from_local_midnight_also_over_summer_time(tmp_path, every, days, expected):
    assert Pi(tmp_path, every, "2026-03-27 15:00").run(days * DAY) == expected


def test_a_report_has_the_rooms_of_the_last_reload(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-27 15:00")
    pi.site = load_site(pi.site.document.path, pi.site.text.replace("Cella", "Dairy"))
    pi.run(DAY)
    assert pi.rooms == ["Dairy"]


def test_the_night_in_which_summer_time_ends_and_a_new_time_zone_repeat_nothing(tmp_path):
    pi = Pi(tmp_path, "day", "2026-10-24 15:00")
    assert pi.run(34 * HOUR + 1200) == ["10-24/10-25", "10-25/10-26"]
    use_time_zone("UTC")
    assert pi.run(25 * HOUR) == ["10-26/10-27"]


def test_a_report_waits_for_the_last_records_of_its_period(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-01 23:59:50")
    assert (pi.run(130, step=1), pi.run(5, step=1)) == ([], ["03-01/03-02"])


def test_what_was_missed_while_the_pi_was_off_is_one_report_and_is_sent_once(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-01 15:00")
    assert pi.run(DAY) == ["03-01/03-02"]
    assert pi.boot("2026-03-02 15:00").run(HOUR) == []  # it has no battery, and begins where it stopped
    assert pi.set_clock("2026-03-09 08:00").run(HOUR) == ["03-02/03-09"]
    assert pi.boot("2026-03-09 10:00").run(DAY) == ["03-09/03-10"]


@pytest.mark.parametrize("wrong", ["1970-01-01 01:00", "2026-03-01 21:00", "2026-03-03 03:00", "2036-01-01 12:00"])
def test_a_wrong_clock_costs_no_report_and_sends_at_most_one_too_many(tmp_path, wrong):
    pi = Pi(tmp_path, "day", "2026-03-01 15:00")
    assert pi.run(12 * HOUR) == ["03-01/03-02"]
    assert len(pi.boot(wrong).run(HOUR)) == (wrong > "2026-03-03")
    assert pi.set_clock("2026-03-02 04:00").run(2 * DAY) == ["03-02/03-03", "03-03/03-04"]


def test_a_clock_that_races_sends_no_flood(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-01 15:00")
    assert sum(len(pi.set_clock(f"2026-03-{day:02}").run(600)) for day in range(1, 32)) == 3


def test_a_failure_is_a_warning_until_the_report_has_gone_with_the_corrected_password(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-01 15:00")
    pi.failure = {"id": "verbatim", "args": {"words": "wrong password"}}
    assert pi.run(2 * DAY) == []
    assert "wrong password" in pi.warnings[0]
    pi.url = pi.url.replace("secret", "right")
    assert pi.boot("2026-03-03 15:00").run(HOUR) == []
    assert pi.warnings
    pi.failure = None
    assert pi.run(2 * HOUR) == ["03-01/03-03"]
    assert not pi.warnings
    assert "secret" not in str(pi.disk.kinds)


def test_one_refused_address_gives_the_other_no_copies_and_gets_its_own_report_later(tmp_path):
    samples = records.cycles(records.cold_room("cella", "Cella"), at("2026-03-01 15:00"), at("2026-03-04"))
    records.store(tmp_path / "pego.db", samples)
    with contextlib.closing(MailTarget()) as server:
        server.refusals["gone@shop.example"] = "550 no such user"
        pi = Pi(tmp_path, "day", "2026-02-27 15:00", f"{server.url},gone@shop.example", really=True)
        pi.run(4 * DAY - 13 * HOUR, step=HOUR)
        assert len(pi.warnings) == 1
        assert not server.to("gone@shop.example")
        server.refusals.clear()
        pi.run(2 * HOUR)
    assert not pi.warnings
    assert sorted((mail["Delivered-To"], mail["Subject"]) for mail in server.mails) == [
        ("gone@shop.example", "Città: temperature records from 1 Mar 2026 to 2 Mar 2026"),
        ("owner@shop.example", "Città: temperature records of 1 Mar 2026"),
        ("owner@shop.example", "Città: temperature records of 2 Mar 2026"),
    ]
    (pdf,) = server.to("gone@shop.example")[0].iter_attachments()
    assert (pdf.get_filename(), pdf.get_content_type()) == ("citta-2026-03-01-to-2026-03-02.pdf", "application/pdf")
    assert "Cella" in subprocess.check_output(["pdftotext", "-", "-"], input=pdf.get_content()).decode()


@pytest.mark.parametrize("order", ["replaced", "removed first", "added first"])
def test_a_corrected_url_gets_the_report_that_the_wrong_one_missed(tmp_path, order):
    pi = Pi(tmp_path, "day", "2026-03-01 15:00")
    wrong = pi.url
    right = wrong.replace(":1?", ":25?")
    pi.failure = {"id": "verbatim", "args": {"words": "connection refused"}}
    assert pi.run(2 * DAY) == []
    pi.failure = None
    other = wrong.replace("a@", "b@")
    if order == "removed first":
        pi.schedule._stored[f"day {identity_of(other)}"] = {"marks": [date(2026, 3, 3)], "served": {}}
        pi.url = other
        assert pi.boot("2026-03-03 15:00").run(HOUR) == []
        pi.more_urls = [other]
    elif order == "added first":
        pi.more_urls = [wrong]
    pi.url = right
    assert pi.boot("2026-03-03 16:00").run(HOUR) == ["03-01/03-03"] * (2 if order == "added first" else 1)


def test_a_new_url_beside_one_that_works_gets_no_reports_of_the_past(tmp_path):
    pi = Pi(tmp_path, "month", "2026-03-01 15:00")
    pi.run(HOUR)
    pi.more_urls = [pi.url.replace("a@", "b@")]
    assert pi.boot("2026-04-02 15:00").run(HOUR) == ["03-01/04-01"]


@pytest.mark.parametrize(("value", "answer"), [(-11, "1 room left its limits"), (None, "No excursion")])
def test_a_report_waits_to_see_how_a_rise_or_a_silence_at_midnight_ends(tmp_path, value, answer):
    midnight = int(at("2026-03-02"))
    series = records.cold_room("cella", "Cella")[0]

    def record(start, stop, value):
        samples = [Sample(series, time, time + 300, value, value, value) for time in range(start, stop, 300)]
        records.store(tmp_path / "pego.db", samples, limits=[LimitsRow("cella", series.key, 0, None, -13, True)])

    record(midnight - DAY, midnight - 300, -18)
    last = Sample(series, midnight - 300, midnight if value else midnight - 100, *[value or -18] * 3)
    records.store(tmp_path / "pego.db", [last])
    with contextlib.closing(MailTarget()) as server:
        pi = Pi(tmp_path, "day", "2026-03-01 23:50", server.url, really=True)
        with mock.patch("gateway.records.report.period.time", SimpleNamespace(time=pi.clock.now)):
            pi.run(1200, step=300)
            assert not server.mails
            assert not pi.warnings
            if value:
                record(midnight, midnight + 900, value)
            pi.run(1200, step=300)
    (mail,) = server.mails
    assert answer in mail.get_body(["plain"]).get_content()
    (pdf,) = mail.iter_attachments()
    assert ("Gaps in the records" in " ".join(records.pages_of(pdf.get_content()))) == (value is None)


def test_a_missed_report_is_handed_over_once_and_only_to_a_url_of_its_period_even_on_a_slow_clock(tmp_path):
    pi = Pi(tmp_path, "day", "2026-03-10 15:00")
    pi.failure = {"id": "verbatim", "args": {"words": "connection refused"}}
    pi.run(2 * DAY)
    pi.failure = None
    pi.url = pi.url.replace(":1?", ":25?")
    assert pi.boot("2026-03-05 12:00").run(HOUR) == []
    assert pi.set_clock("2026-03-12 16:00").run(HOUR) == ["03-10/03-12"]
    pi.url = pi.url.replace(":25?", ":26?")
    assert pi.boot("2026-03-12 18:00").run(HOUR) == []
    pi.every = "month"
    assert pi.boot("2026-03-31 18:00").run(DAY) == ["03-01/04-01"]
