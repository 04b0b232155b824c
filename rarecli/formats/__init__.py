"""Read other tools' model files into a flat Markov chain, and their properties into queries.

The reader of a `model.kind` is the module `reader` in the folder of that name. Its `parse` takes a
`files.ModelFile`, and returns a `chain.Document`. `models/kinds/model_files.py` lowers that
document's `FlatChain`.
"""
