"""Alerts: `rules` compiles the rules, `evaluator` runs one, `engine` runs all, and `hooks` sends events."""
