"""An instrument's raw bytes from an edge box to shore monitors, through a broker. See docs/farm.md."""
