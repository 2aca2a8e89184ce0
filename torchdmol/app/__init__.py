"""The Hydra application. Nothing outside this package knows Hydra, TensorBoard or matplotlib."""
