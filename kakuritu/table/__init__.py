"""The result of inference, and the rules for weights and values that it rests on.

weights    arithmetic that cannot underflow, and keeps Fractions exact
outcomes   which values merge, and how a mutable one is copied
likeness   whether an object is still what it was, or another run's version of it
tally      weights being summed by outcome
sampling   what a sampled table knows about its own error
table      `Table`
display, plot   a table as text, as HTML and as a figure
"""
