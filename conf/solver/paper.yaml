# The mesh of the paper's inversions: 128 linear elements.
backend: eig
order: 1
elements: 128
