"""Spells a configured duration as it was set: 90 s is not "2 min"."""

from gateway.translation.translator import Translator


class ExactTranslator(Translator):
    """A translator that does not round a duration to whole minutes."""

    def duration(self, seconds: float) -> str:
        minutes, rest = divmod(round(seconds), 60)
        if not (minutes and rest):
            return super().duration(seconds)
        return f"{super().duration(60 * minutes)} {super().duration(rest)}"


exact_duration = ExactTranslator().duration
