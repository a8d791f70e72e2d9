"""Approximate inference.

rejection                     `rejection_reify` and `simulate`
importance, walk, lookahead   `sample_reify`
metropolis, convergence       `mh_reify`
filters                       `exact_filter` and `particle_filter`
rounds                        independent rounds, and their combination
"""
