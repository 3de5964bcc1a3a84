"""One closed window to `stats` and `spectra`. `window` runs the stages; each other file is one topic."""
