"""The pieces that other texts are made of."""

from gateway.translation.text import Phrase

VERBATIM = Phrase("verbatim", "{words}")  # These are a user's own words, which are never translated.
TERM = Phrase("term", "{english:term}")  # This is a word of a profile, such as a state.
PART_OF = Phrase("part_of", "{what} ({name})", fix="{what:fix}")
QUANTITY = Phrase("quantity", "{value:number} {unit}")
NUMBER = Phrase("number", "{value:number}")
NO_READING = Phrase("no_reading", "no reading")
ON = Phrase("on", "on")
OFF = Phrase("off", "off")
TOOK_TOO_LONG = Phrase("took_too_long", "That took too long, and was stopped.")
