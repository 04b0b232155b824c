"""The families that every model lowers to: jump process, recursion and black box.

Each has the same members, which `docs/background/architecture.md` lists. Code that works on any
model reads those, and does not test its type. So mypy names each place where a new family in
`Model` has left a question unanswered.
"""

from rarecli.models.families.black_box import BlackBoxModel
from rarecli.models.families.jump import JumpModel, QueueingNetwork
from rarecli.models.families.parts import RuntimeCheck, Transition
from rarecli.models.families.recursion import RecursionModel

Model = JumpModel | RecursionModel | BlackBoxModel

__all__ = [
    "BlackBoxModel",
    "JumpModel",
    "Model",
    "QueueingNetwork",
    "RecursionModel",
    "RuntimeCheck",
    "Transition",
]
