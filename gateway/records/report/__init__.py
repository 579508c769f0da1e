"""Records as people read them: CSV, the printable report and plots."""
