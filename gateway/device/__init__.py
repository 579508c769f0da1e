"""One controller: who it is, what to read, its values, and checked and confirmed writes."""
