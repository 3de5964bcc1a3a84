"""The binary records of the Vectrino, on its serial line or in a .vno file."""
