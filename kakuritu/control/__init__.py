"""Multi-shot continuations, made of greenlets and a checkpoint log. Read in this order:

    threads   what belongs to one thread, and whether it may switch stacks now
    fiber     a call on a stack of its own, which can be suspended
    log       what a run asked, what it was told, and the results that it recorded
    run       one execution of a thunk: replay the log, then ask a handler
    server    a suspended run, resumable many times
    shift     `reset` and `shift`

`frames` finds the user's code on the stack.

There is one piece of global state: `here().active`, the run that the current greenlet is executing.
It is an attribute of the greenlet, so other threads and asyncio tasks never see it.
"""
