"""The task that runs each source: an instrument, a gauge or a group, live or recorded."""
