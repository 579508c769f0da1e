"""The daemon: wires lines, broker, store and status page together."""
