"""Benchmarks: `python -m bench --help`, from the root of the repository.

sections/   one comparison a file, each a function from the options to some reports
models/     the models, their plain baselines, and their answers worked out independently
peers/      the same models for other libraries, one file for each
"""
