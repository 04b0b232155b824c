"""Read other tools' model files, and their properties, into a flat chain.

The reader of a `model.kind` is the module of that name. Its `parse` takes a `files.ModelFile`, and
returns a `chain.Document`. `models/kinds/model_files.py` lowers that document's `Chain`.
"""
