"""Random parameter sets that the manuals allow."""

from tests.rig import manuals


def shuffle_settings(controller, rng):
    """Wander from one valid set to another, by the manual's limits alone."""
    model = controller.profile.model
    words = controller.words
    rows = [row for row in manuals.rows(model).values() if row.writable]
    linked = [row for row in rows if "[" in row.low + row.high]
    for row in rows + rng.choices(linked, k=8 * len(linked)):
        low, high = manuals.limits(model, row.register, words)
        before = words[row.register]
        words[row.register] = rng.choice([low, high, rng.randint(low, high)]) & 0xFFFF
        if not is_valid(model, words, linked):
            words[row.register] = before


def is_valid(model, words, rows):
    for row in rows:
        low, high = manuals.limits(model, row.register, words)
        if not low <= int.from_bytes(words[row.register].to_bytes(2), signed=True) <= high:
            return False
    return True
