"""The Eddywatch application."""
