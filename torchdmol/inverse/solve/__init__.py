"""Least squares, outliers, noise and error bars, for any ``model.Model``. It knows no geometry."""
