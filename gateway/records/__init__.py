"""The data on the disk: the database, the reports that are made from it, and the site's backups."""
