"""Recorded files: reading them in every usual format, and replaying them as a source."""
