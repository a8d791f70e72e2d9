"""`show_tree`."""


def show_tree(model, depth=3):
    raise NotImplementedError
