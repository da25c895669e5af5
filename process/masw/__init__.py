"""Multichannel analysis of surface waves: dispersion from hammer shots on a line."""
