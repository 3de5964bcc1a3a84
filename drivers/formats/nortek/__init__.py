"""Nortek instruments."""
