"""What a value or a running model holds. Everything that depends on that asks here.

    scalars   the types that need no reading
    code/     what a function's bytecode says, and what a running frame holds
    values/   how to take a value apart: keys, copies, snapshots, changes
    outside/  what a model reaches that was made before it ran

Each folder imports only those above it. A question about state has three answers: same, different,
and cannot tell. Whatever is not on a list of known things is *cannot tell*: a frame then raises
`UnreadableError`, and an object has `HIDDEN` among its parts.
"""
