"""Captures of a line: cut into frames, saved as pcapng, and told in words."""
