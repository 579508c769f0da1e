"""The events in the records, and the reasons why an export cannot be made."""

from gateway.translation.text import Phrase

WRITTEN = Phrase("record_written", "{what} from {old} to {new}, by {by}")
NOT_WRITTEN = Phrase("record_not_written", "{what} from {old} to {new}, by {by} (not confirmed)")
REJECTED = Phrase("record_rejected", "{what} from {old} to {new}, by {by} (rejected)")
CHANGED = Phrase("record_changed", "{what} from {old} to {new}")
CHANGED_UNSEEN = Phrase("record_changed_unseen", "{what} from {old} to {new}, at some time while it was not being read")
APPROVED = Phrase("record_approved", "Settings approved: {changes}")
APPROVED_UNCHANGED = Phrase("record_approved_unchanged", "Settings approved, with no change")
BY_PAGE = Phrase("record_by_page", "page ({name})")
BY_COMMAND_LINE = Phrase("record_by_command_line", "command line ({name})")
BY_TIMER = Phrase("record_by_timer", "timer ({name})")
UNKNOWN = Phrase("record_unknown_value", "unknown")

CLOCK_AHEAD = Phrase(
    "record_clock_ahead",
    "the gateway's clock jumped ahead by {seconds:duration}",
    fix="Records made before keep the times they had.",
)
CLOCK_BACK = Phrase(
    "record_clock_back",
    "the gateway's clock jumped back by {seconds:duration}",
    fix="Records made before keep the times they had.",
)
CLOCK_WAS_SLOW = Phrase(
    "record_clock_was_slow",
    "the gateway's clock was set ahead by {seconds:duration}",
    fix="The records made since the gateway's last start or reload were corrected by as much.",
)
CLOCK_WAS_FAST = Phrase(
    "record_clock_was_fast",
    "the gateway's clock was set back by {seconds:duration}",
    fix="The records made since the gateway's last start or reload were corrected by as much.",
)

NO_RECORDS = Phrase(
    "export_no_records",
    "There are no records in {path}",
    fix="Set 'history: true' and let the gateway run for one recording interval",
)
UNREADABLE = Phrase("export_unreadable", "Cannot read {path} ({error})", fix="If it is the service's, use sudo")
CARD_FULL = Phrase(
    "export_card_full", "Cannot read {path}, because the card that holds it is full", fix="Free some space on it"
)
NO_TIME = Phrase("export_no_time", "{text} is no time", fix="Write 2026-03-01, 2026-03-01T17:30, or 7d for a week ago")
ENDS_FIRST = Phrase("export_ends_first", "The period ends before it begins", fix="Swap its two times")
IN_FUTURE = Phrase("export_in_future", "The period begins in the future", fix="Name an earlier time")
BEING_REPAIRED = Phrase(
    "export_damaged", "The records are damaged, and the gateway is now repairing them", fix="Try again in a few minutes"
)
