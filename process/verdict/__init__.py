"""Decides between KEEP RECORDING, PACK UP and FIX ARRAY."""
