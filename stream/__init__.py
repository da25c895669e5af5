"""The shared vocabulary: blocks, messages, the bus, the archive and the errors."""
