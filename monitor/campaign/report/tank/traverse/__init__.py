"""The test points of all instruments, shown as one traverse."""
