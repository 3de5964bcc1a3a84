"""The pipeline at work: links on one side, destinations on the other, and the tasks between."""
