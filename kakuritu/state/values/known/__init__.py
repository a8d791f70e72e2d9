"""The types that can be read, each with its kind and with examples for its self-test.

builtin    numbers, texts, containers and exceptions
code       functions, classes, modules, generators and what wraps them
iterators  those of the builtins and of itertools, and views of dicts
standard   the rest of the standard library
arrays     NumPy's and SciPy's
frames     pandas's, Polars's and Arrow's
pickled    the types whose pickle is known to hold all their state, and those on no list
"""
