"""One task for each source of pings: a live link, a recording, or a group of heads."""
