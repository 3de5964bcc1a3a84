"""Links for any source in a site file, and the connection that keeps a live one open."""
