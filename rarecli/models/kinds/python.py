"""Lower a `python` model to the black-box family."""

from rarecli.config.model_sections import Python
from rarecli.models.families import BlackBoxModel
from rarecli.models.scope import Scope
from rarecli.usercode.loading import SOURCE_KEY, load_class


def lower_black_box(section: Python, scope: Scope) -> BlackBoxModel:
    """Return the user's class as a model. This runs its code."""
    user_class, names = load_class(section.source, tuple(scope.parameters.items()), scope.source)
    return BlackBoxModel(scope.with_variables(names, SOURCE_KEY).variables, user_class)
