"""Values as the page shows them."""

from gateway.words.text import Phrase

MOMENT = Phrase("moment", "{time:time}")
