"""From a window of samples to mean flow, noise and stresses."""
