"""Length scales, dissipation, shear, stationarity, model spectra and coherence."""
