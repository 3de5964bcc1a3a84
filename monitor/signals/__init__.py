"""Measured loads: from a gauge's lines or messages to windows of fatigue metrics."""
