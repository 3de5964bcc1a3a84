"""One decoder and one encoder for each wire format."""
