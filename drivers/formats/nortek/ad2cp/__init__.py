"""AD2CP, the format of the Signature profilers."""
