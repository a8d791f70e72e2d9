"""The inference procedures.

procedure     the way into any of them
exact/        `exact_reify`, `bucket` and `fold`
factored/     `factored_reify`
sampling/     the samplers and the filters
parallel/     work split over processes
agents        `infer`
show          `show_tree`
options       checks of their arguments
randomness    a sampler's own: from a seed, or from the model that called it
lattice       evenly spread points, for its continuous draws
"""
