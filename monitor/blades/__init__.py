"""Blade geometry and polars from users' tables."""

from monitor.blades.build import build_model

__all__ = ["build_model"]
