"""The Vectrino Profiler's files: `.ntk` and its exports."""
