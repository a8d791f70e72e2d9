"""Work on other processes.

pool        the workers, and the tasks that go to them
transport   a model and a path, as bytes
modules     the user's own modules, kept in step
"""
