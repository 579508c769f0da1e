"""Timers: their warnings, and their notes in the records."""

from gateway.translation.text import Phrase

OVERDUE = Phrase(
    "timer_overdue",
    "A timer is overdue: {what} is not back at {back_to} yet",
    fix="The gateway keeps trying. If it cannot wait, set it at the keypad",
)
FAILED = Phrase(
    "timer_failed",
    "A timer has not set {what} back from {value} to {back_to}, because {why}",
    fix="Set it yourself. To leave it as it is, acknowledge this warning",
)
FAILURES = {
    "another_controller": Phrase("timer_another_controller", "the controller seems to be another one"),
    "restored": Phrase("timer_restored", "the site was restored from a backup"),
    "stale": Phrase("timer_stale", "the gateway has started on a card that cannot be written"),
    "not_allowed": Phrase("timer_not_allowed", "the gateway may no longer change that"),
    "out_of_range": Phrase("timer_out_of_range", "that is now outside the range that the controller allows"),
    "rejected": Phrase("timer_rejected", "the controller does not take it"),
}
SET = Phrase("record_timer_set", "Timer: {what} is {value} for {seconds:duration}, then {back_to} again, by {by}")
ENDED = Phrase("record_timer_ended", "The timer of {what} was ended by {by}")
DROPPED = Phrase("record_timer_dropped", "The timer of {what} was dropped, because the value is no longer {value}")
