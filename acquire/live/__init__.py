"""A live run: the supervisor, and the driver and processor processes that it keeps going."""
