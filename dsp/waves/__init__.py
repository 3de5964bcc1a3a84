"""Surface waves: their height, their period and how deep they reach."""
