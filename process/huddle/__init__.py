"""The huddle test: sensors that stand side by side should record the same motion."""
