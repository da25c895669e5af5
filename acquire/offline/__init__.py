"""Work on finished recordings: the `process`, `hv` and `huddle` commands, and the notebook way."""
