"""What a controller is: one YAML file a model, and the rules to read and write its points."""
