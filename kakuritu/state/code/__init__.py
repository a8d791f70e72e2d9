"""What a function's bytecode says, and what a running frame holds. Read in this order:

    instructions  each Python's opcodes, as a few operations of our own
    flow          where each operand comes from, and who uses it
    liveness      which variables a waiting frame still needs
    writes        which loads serve only to count or to log
    usage         which names a function uses, reads and changes
    names         the globals of a function, as objects that can be watched
    uses          what the rest of a run does with one value, and so:
      views         how much of a list, a text or a set it can see
      counters      which numbers it only adds to, and returns
      unseen        which values only go into the outcome
      future        all of those, for each slot of a waiting frame
    foresight     which values would fail as soon as a frame got them

These two read memory, and are the unsafe ones:

    memory        a frame's slots
    structs       the fields of iterators in C

And these say what a run holds:

    stack         all that is in its frames
    seeing        cuts that down by its views and counters
    passages      all that is in C between two of them, by these lists:
      callables     calls of Python code, through classes, partials and instances
      operators     special methods
      iterators     `zip`, `map` and the like, over sources that make choices
      consumers     `sum`, `max` and the like
      listening     hears what those have taken, and when a call ends
      hooks         by these hooks of the interpreter
"""
