"""Commands that undo themselves after a time."""
