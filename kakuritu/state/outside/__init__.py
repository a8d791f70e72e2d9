"""What a model reaches that was made before it ran, and so is shared by all its runs.

outside  finds it all, and knows which of it is fixed
readers  tells whether a model can read an object, or only counts and logs into it
caches   what a `functools.cache` holds
labels   what the user calls those objects, and which of them the code changes by name
"""
