"""Residual analysis: noise, outliers, covariance and the verdict, with their thresholds."""
