"""Values as the page shows them."""

from gateway.translation.text import Phrase

MOMENT = Phrase("moment", "{time:time}")
