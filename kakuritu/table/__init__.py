"""The result of inference, and the rules for weights that it rests on.

weights        arithmetic that cannot underflow, and keeps Fractions exact
tally          weights being summed by outcome
sampling       what a sampled table knows about its own error
parts          the keys, fields or positions of an outcome
summaries      means and quantiles, part by part
doubts         when a figure that is read from a table may be wrong
table          `Table`
stored         its pickled state
frames         its forms for pandas and ArviZ
survey         which rows or summaries of a table are worth showing
numerals       weights as text
sheet, chart   those rows, in the plain forms that `display` takes
"""
