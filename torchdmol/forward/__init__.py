"""The direct method of lines: finite elements in angle, exact in radius."""
