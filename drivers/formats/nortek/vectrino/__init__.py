"""The Vectrino: its probe, and its binary records on the serial line or in a .vno file."""
