"""The result of inference, and the rules for weights and values that it rests on.

weights    arithmetic that cannot underflow, and keeps Fractions exact
outcomes   which values merge, and how a mutable one is copied
likeness   whether an object is still what it was, or another run's version of it
tally      weights being summed by outcome
sampling   what a sampled table knows about its own error
table      `Table`
stored     its pickled state
survey     which rows or summaries of a table are worth showing
text       values and weights as short, safe text
display    a table as text and as HTML
plot       a table as a figure
"""
