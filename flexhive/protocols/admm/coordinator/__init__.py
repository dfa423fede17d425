"""The coordinator's half of `admm`: a module for each stage, and for each thing it watches."""
