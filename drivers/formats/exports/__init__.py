"""Text exports, and the table of the formats that are detected by their own decoders."""
