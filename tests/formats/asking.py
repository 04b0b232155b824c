"""Write a model to a file, and solve a property of it exactly."""

import json

import pytest

import rarecli


class Folder:
    def __init__(self, path):
        self.path = path

    def write(self, model, properties=None):
        """Write PRISM's text or a JANI document to a file, and return its path."""
        name = "model.prism" if isinstance(model, str) else "model.jani"
        text = model if isinstance(model, str) else json.dumps(model, indent=1, ensure_ascii=False)
        (self.path / name).write_text(text, encoding="utf-8")
        if properties is not None:
            (self.path / "model.props").write_text(properties, encoding="utf-8")
        return self.path / name

    def load(self, model, asked, settings=None, properties=None):
        event = {"property": asked} if isinstance(asked, str) else asked
        return rarecli.load(self.write(model, properties), {"event": event, **(settings or {})})

    def row(self, *args, **kwargs):
        return rarecli.exact(self.load(*args, **kwargs)).rows[0]

    def value(self, *args, **kwargs):
        row = self.row(*args, **kwargs)
        return row.property.value if row.property else row.estimate

    def complaint(self, *args, kind=rarecli.InputError, **kwargs):
        with pytest.raises(kind) as caught:
            self.row(*args, **kwargs)
        return str(caught.value).replace(f"{self.path}/", "")
