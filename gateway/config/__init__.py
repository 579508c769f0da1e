"""What a site is: the config file's schema and loading."""
