"""Cuts the captured bytes of a line into frames, and writes and reads them as pcapng."""
