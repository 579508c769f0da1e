"""Who is told what, and when. `gateway.delivery` does the sending."""
