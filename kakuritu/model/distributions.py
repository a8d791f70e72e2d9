"""Tables stored in format 1 name the distributions by this module."""

from kakuritu.distributions import *  # noqa: F403
