"""Turns an instrument into blocks of samples, and simulates instruments."""
