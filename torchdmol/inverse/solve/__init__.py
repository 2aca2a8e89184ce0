"""Gauss-Newton least squares over parameter blocks, for any ``model.Model``. It knows no geometry."""
