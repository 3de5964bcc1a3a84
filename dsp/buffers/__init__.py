"""Ping buffers: a ring for the rolling moments, and a window buffer for the statistics of each hop."""
