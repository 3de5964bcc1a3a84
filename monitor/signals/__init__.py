"""A gauge's lines or messages to closed windows, with no I/O."""
