"""A head on a float or a mooring: its own velocity, taking that out of the beams, and finding what is left."""
