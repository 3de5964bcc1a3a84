"""The targets of `benchmarks.fuzz`. Each takes a seeded `Random` and an empty folder."""
