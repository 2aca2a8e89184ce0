"""From a field to data: the measured points, their masks and their weights."""
