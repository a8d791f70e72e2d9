"""Lists whose length and elements are drawn only when they are needed."""

from kakuritu.model.lazy import LazyList

__all__ = ["LazyList"]

LazyList.__module__ = __name__
