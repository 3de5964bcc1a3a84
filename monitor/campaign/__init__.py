"""Work on finished results: the report and the exports."""
