"""Work on finished recordings: the `process` and `huddle` commands, and the notebook way."""
