"""Who is told what, and when. `gateway.alarms.delivery` does the sending."""
