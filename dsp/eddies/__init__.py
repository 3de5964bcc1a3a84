"""A model of real eddies, what a head's beams make of them, and what a perfect probe would read instead."""
