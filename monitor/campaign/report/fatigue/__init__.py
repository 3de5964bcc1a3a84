"""Loads and fatigue, estimated and measured."""
