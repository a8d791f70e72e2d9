"""Variable elimination over a model's memos.

reify         `factored_reify`
network       finds the variables, and the paths of their bodies
contract      checks that a body always sees the same
query         those paths as factors
elimination   sums them out
"""
