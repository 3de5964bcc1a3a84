"""Looks at sources and sites without running the monitor, for `inspect`, `decode`, `init` and `check`."""
