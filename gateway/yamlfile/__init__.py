"""YAML files that people write: parsing them, checking them, and editing them in place."""
