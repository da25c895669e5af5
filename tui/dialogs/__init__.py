"""The questions that the dashboard asks, one a module."""
