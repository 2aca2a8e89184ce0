"""A load series: the elastic steps, and the one field that holds all their information."""
