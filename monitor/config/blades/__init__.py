"""A rotor's blades: the site file's keys, and the geometry and polars in users' tables."""
