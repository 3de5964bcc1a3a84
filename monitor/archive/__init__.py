"""The raw archive: what each link gave, as it came, with the time of each arrival."""
