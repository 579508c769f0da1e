"""The SQLite database: the event queue, the stored state and the records."""
