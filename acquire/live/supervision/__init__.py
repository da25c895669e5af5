"""The parts of the supervisor: its children, its picture of the run, and those whom it tells."""
