"""The scan of a line and the check-up of a site. Nothing in this package writes to a controller."""
