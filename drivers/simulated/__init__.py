"""Simulated ground motion and instruments, for demos, training and tests."""
