"""The sections of a site report."""
