"""SeedLink version 3: a client for digitisers, and a server."""
