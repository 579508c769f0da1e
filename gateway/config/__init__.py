"""The config file that describes a site: its schema, loading it, and saving changes to it."""
