"""From measured inflow to loads, and from loads to fatigue."""
