"""The daemon: its life, the wiring of a site, and the handlers of requests."""
