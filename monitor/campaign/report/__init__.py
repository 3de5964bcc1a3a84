"""The site or tank report: one HTML file from the results. See docs/report.md."""
