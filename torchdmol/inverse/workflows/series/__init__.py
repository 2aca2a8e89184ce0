"""A load series: the elastic steps, and the one field that holds what they all tell."""
