"""What a crew writes down about its array: the survey file, and the sensors' responses."""
