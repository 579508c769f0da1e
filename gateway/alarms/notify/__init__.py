"""Decides who gets which message, and when. `gateway.alarms.delivery` does the sending."""
