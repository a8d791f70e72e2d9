"""Variable elimination over a model's memos.

reify         `factored_reify`
variables     a variable, and a path of its body
network       finds the variables, by answering the calls of memos
paths         finds the paths of one body
chains        or turns a body that has too many into a chain of small variables
contract      checks that a body always sees the same
query         those paths as factors
elimination   sums them out
"""
