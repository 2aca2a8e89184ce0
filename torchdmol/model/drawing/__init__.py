"""A drawing of straight lines and circular arcs, and the edges that it gives a specimen."""
