"""The two ends of a farm: the box that forwards raw bytes, and the link that takes them ashore."""
