"""SQLite: the event queue and the records."""
