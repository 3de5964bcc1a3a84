"""Finished results, for the report and the exports."""
