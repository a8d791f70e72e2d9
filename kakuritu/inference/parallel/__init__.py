"""Work on other processes. Read in this order:

    pickling    things as bytes, such that the caller's classes stay as they are
    transport   a model and a path
    witnesses   a few whole paths, by which a worker shows that it has the same model
    modules     the globals of the modules that a worker imports for itself
    outline     a digest of those that cannot be sent
    worker      one task, in the caller's setting
    local       the processes of `workers=`, kept between calls
    pool        the tasks that are out

`pool` is all that a procedure needs, with `transport` and `witnesses`.
"""
