"""The sections of a tank report."""
