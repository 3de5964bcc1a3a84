"""Results as files for other programs: CF NetCDF and CSV."""

from monitor.campaign.export.files import export_results, format_of

__all__ = ["export_results", "format_of"]
