"""What every other folder stands on: errors, settings, text files, plug-ins, kernels and random streams."""

from swarmframe.base.errors import InputError

__all__ = ["InputError"]
