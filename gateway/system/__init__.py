"""The operating system as the gateway uses it: the clock, files, host names, the log and the event loop."""
