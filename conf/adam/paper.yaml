# The paper's penalty weight and stopping tolerance, with room for its 871 steps.
# A given weight chooses the plain descent.
iterations: 1000
tol: 1.0e-5
tv_weight: 1.0e-7
