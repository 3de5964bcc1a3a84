"""Grafana's dashboards, alert rules and provisioning, generated from the catalogue."""

__all__: list[str] = []
