"""The SDS archive of miniSEED records, which is the truth of a run."""
