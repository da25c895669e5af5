"""From blocks of samples to running cross-spectra."""
