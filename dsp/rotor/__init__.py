"""The flow as a turbine meets it."""
