"""The controller models: one YAML file for each, and the rules to read and write its points."""
