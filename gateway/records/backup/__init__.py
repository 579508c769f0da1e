"""The whole site in one file: writing it, putting it back, and the daily copy."""
