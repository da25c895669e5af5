"""Turns blocks of samples into knowledge. Nothing here does I/O."""
