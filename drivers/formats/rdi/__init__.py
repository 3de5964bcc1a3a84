"""PD0, the format of the Teledyne RDI Workhorse and Sentinel V."""
