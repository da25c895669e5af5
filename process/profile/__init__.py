"""From dispersion curves to a layered shear-wave profile, Vs30 and site classes."""
