"""Shows the messages on the bus. Computes nothing."""
