"""Handing one message to one recipient, and hearing the answer. Who is told what, and when, is decided in `notify`."""
