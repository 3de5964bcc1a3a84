"""Which samples and cells can be trusted."""
