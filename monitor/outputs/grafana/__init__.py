"""Grafana's dashboards, alert rules and provisioning, generated from the catalogue."""
