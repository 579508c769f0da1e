"""The whole site in one file: writing it, restoring it, and the daily copy."""
