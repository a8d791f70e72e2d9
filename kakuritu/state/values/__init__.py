"""How to take a value apart, and what is built on that. Read in this order:

kinds       what a way of reading one type is
known/      those ways, for each type that can be read
attributes  an instance's dict and slots...
instances   ...and how they are added to the kind of its base
classes     whether a class is written in Python, and by the user
selftest    tries a kind on this interpreter
table       which type has which kind
copies      an equal value that shares nothing mutable
equality    the key by which outcomes and arguments merge: Python's `==`
readings    has an object changed?
watch       the same for many, at a small cost for each look
snapshot    all that a value reaches, and its fingerprint: could any code tell two apart?
plain       a fast path beside it, for a call that holds nothing that can change
large       large data in a run's state, read once
saved       a result, kept for later calls whose snapshots are the same
"""
