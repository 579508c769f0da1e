"""Delivers one message to one recipient, and reads the answer. `notify` decides who gets what, and when."""
