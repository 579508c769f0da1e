"""The way from a controller's readings to a person: the list of problems, the limits, who is told, and the sending."""
