# Closer to image correlation than the paper's uniform noise.
kind: gaussian
outliers: 0.01
