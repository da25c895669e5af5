"""Second opinions on the SPAC curve, from the same running spectra: F-K, CCA, H/V and more."""
