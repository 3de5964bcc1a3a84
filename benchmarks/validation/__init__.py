"""Accuracy against known answers. Each module's `rows` gives quantity, case, target, result, and whether it is met."""
