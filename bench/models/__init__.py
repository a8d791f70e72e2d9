"""Models and baselines. No known answer here is computed by kakuritu."""
