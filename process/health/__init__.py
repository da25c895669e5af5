"""Finds the station that is at fault, and what is wrong with it."""
