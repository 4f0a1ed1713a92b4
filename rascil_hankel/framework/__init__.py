"""RASCIL's interfaces. Its datasets are read by name, so one adapter serves every generation."""
