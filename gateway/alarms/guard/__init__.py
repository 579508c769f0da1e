"""The gateway's own limits on a room's temperature, which hold whatever the controller thinks."""
