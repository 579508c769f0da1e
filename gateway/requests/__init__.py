"""The requests that the command line and the page send to the daemon, and how they reach it."""
