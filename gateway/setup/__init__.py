"""Setting a site up: the scan and the check-up that the command line and the page share, and the page's jobs."""
