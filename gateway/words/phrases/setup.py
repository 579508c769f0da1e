"""What the page says when a change to the site cannot be made."""

from gateway.words.text import Phrase

NEEDS_EDITOR = Phrase(
    "setup.needs_editor",
    "The config file shares this value with other places, through a YAML anchor",
    fix="Make this change in the file itself",
)
NOT_WRITTEN = Phrase(
    "setup.not_written",
    "The config file could not be written ({cause}), and is as it was",
    fix="Check that the card is not full",
)
