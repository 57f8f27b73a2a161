"""Formulas: parsed against a whitelist, checked for units once, and evaluated on bare arrays.

`parser` makes syntax from text; `compiler` checks its units and makes an `expression`; `program` runs that.
"""
