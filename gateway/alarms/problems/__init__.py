"""The list of a site's alarms and warnings, the rules that fill it, and acknowledgements and pauses. No I/O."""
