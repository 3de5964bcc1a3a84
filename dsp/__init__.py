"""Arrays to numbers. Nothing here does I/O or knows an instrument maker."""
