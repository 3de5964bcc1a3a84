"""Test points after the tank time: which to make in a replay, and those that a journal holds."""
