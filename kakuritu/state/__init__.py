"""What a value holds. Everything that depends on that asks here. Read in this order:

    bytecode   which names a function uses, and which of them it only counts or logs into
    names      the globals of a function, as objects that can be watched
    attributes those of an instance, in its dict and its slots
    kinds      the one table of how to take a value apart, by type
    foreign    its entries for arrays, pandas, and objects written in C
    copies     an equal value that shares nothing mutable
    equality   the key by which outcomes and arguments merge: Python's `==`
    watch      has an object changed?
    snapshot   all that a value reaches, and its fingerprint: could any code tell two apart?
    patterns   a fast path beside it, for a call that plainly repeats an earlier one
    saved      a result, kept for later calls whose snapshots are the same
    caches     what a `functools.cache` holds
    readers    can a model read an object, or does it only count and log into it?
    outside    what a model reaches that was made before it ran
    labels     what the user calls those objects, and which of them the code changes by name

And for a model that is running:

    memory     a frame's slots, read from memory
    liveness   which of them it still needs
    yields     what a generator has given to `sum`, `max` and the like
    stack      all that its frames hold
    foresight  which values would fail as soon as a frame got them

A question about state has three answers: same, different, and cannot tell. An object that cannot be
read has `HIDDEN` among its parts, and whoever meets that must not take it for the same.
"""
