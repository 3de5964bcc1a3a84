"""Mann's turbulence model, the beams' response to it, and the stresses that a point probe would read."""
