"""Read reaction networks in SBML."""
