"""The parts of the processor: what the archive holds, and when to give it to the engine."""
