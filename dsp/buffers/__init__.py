"""Where pings wait: the rolling ring for each ping, and the window for each hop."""
