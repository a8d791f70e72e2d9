"""The inference procedures, and what they share.

exact, depth_first, best_first                    `exact_reify`
rejection                                         `rejection_reify` and `simulate`
importance, walk, scout                           `sample_reify`
buckets, chain                                    `bucket` and `fold`
filters                                           `exact_filter` and `particle_filter`
factored, network, contract, query, elimination   `factored_reify`
mh, convergence                                   `mh_reify`
show, drawing                                     `show_tree`
options, dice, rounds, progress                   arguments, randomness, pooling, the progress bar
parallel, subtrees, transport, modules            work split over processes
"""
