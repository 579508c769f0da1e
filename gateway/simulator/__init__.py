"""Controllers on a pty or a TCP port, with wire timing and faults."""
