"""Plain functions from a graph to numbers. They know nothing of runs, frames or greenlets.

components   the order in which states can be solved, and which of them lie on cycles
calls        `solve`: the whole graph, with the calls in it
recursion    the results of calls that call each other, by Newton's method
counters     the values that counters have in the end, by convolution
sweep        the same on a cycle that counts
means        their means
paths        the heaviest single paths
backward     how often each edge is taken, given all the evidence
shares       the share of time in each state, in the long run
decisions    the best option of each decision, by policy iteration
agreement    one such option for the states that a decider cannot tell apart
visits       the weight that reaches each state
elimination  solves a cycle with no subtraction, for any kind of weight
sparse       solves a large cycle of floats with SciPy, and checks the result
"""
