"""Where the stations stand: reading coordinates, matching them to stations, writing them."""
