"""Phases round one point, as a model for the fitting engine."""
