"""Recordings as text, and the table of the formats that prove themselves."""
