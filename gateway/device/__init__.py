"""One controller: its identity, its polls, its values, and checked and confirmed writes."""
