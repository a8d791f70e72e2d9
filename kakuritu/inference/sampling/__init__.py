"""Approximate inference. Each procedure is in the first file of its line:

    rejection                                 `rejection_reify` and `simulate`
    importance, top, walk, shares, lookahead  `sample_reify`
    filters, particles, collapse              `exact_filter` and `particle_filter`
    metropolis, chain, worlds, coordinates    `mh_reify`: a chain, and what it moves
      block, peaks, guided                    its moves of many choices at once
      trace, convergence                      its errors and warnings

`rounds` has what a sampler found and the table that it makes, `rare` what its errors miss, and
`clock` the end of a run that takes too long.
"""
