"""What a residual tells: noise, outliers, covariance and the verdict, with their thresholds."""
