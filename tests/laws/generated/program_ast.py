"""The syntax of generated programs.

Every expression has the value 0, 1 or 2, so that outcomes often merge and memos are often asked the
same thing twice. A store is a mutable counter, kept in a list, a dict, an object or a variable.
"""

from collections import namedtuple


def node(name, fields=""):
    """A kind of node. Nodes compare by identity, as a user's functions do."""
    base = namedtuple(name, fields)
    return type(name, (base,), {"__eq__": object.__eq__, "__ne__": object.__ne__, "__hash__": id})


class Boom(Exception):
    """The exception that generated programs raise."""


Const = node("Const", "value")
Var = node("Var", "name")
Add = node("Add", "left right")  # modulo 3
If = node("If", "test then otherwise")
Let = node("Let", "name value body")
AnyOf = node("AnyOf", "items")  # stops at the first that is not 0
Repeat = node("Repeat", "name count body")  # the sum of the body over range(count)

Flip = node("Flip", "p")
Dist = node("Dist", "pairs form")  # form: "pairs", "mapping" or "table"
Choice = node("Choice", "values weights")
Fail = node("Fail")
Condition = node("Condition", "test")  # the value of the test
Observe = node("Observe", "pairs value")  # the value that was observed

Raise = node("Raise")
Try = node("Try", "body handler bare")  # a bare handler catches BaseException
Finally = node("Finally", "body cleanup")

Once = node("Once", "value")
# procedure: a key of program_interpreter.NESTED. use: "draw", or the query "size" or "digest".
Nested = node("Nested", "body procedure use")
# If in_place, the state is a list that the step mutates.
Fold = node("Fold", "state item step start inputs in_place")

# kind: "plain", "memo", "bucket", or "cached" and "evicting", which draw from a table of the body
# that functools.lru_cache keeps.
Function = node("Function", "name kind params body")
Define = node("Define", "function body")
Call = node("Call", "name args")

Box = node("Box", "value")  # a new list of one value; it ends up in a Hold
# kind: "dict", "object" or "variable" around a number, or "list" for a source that gives a list.
Hold = node("Hold", "name kind source body")
Push = node("Push", "name value")  # adds to the store, and has the value that was added
Total = node("Total", "name")

# The functions in `outside` are made before inference starts, as at the top of a module.
Program = node("Program", "outside body")
