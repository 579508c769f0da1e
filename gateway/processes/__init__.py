"""Child processes: starting them, running jobs in them, and the messages between them."""
