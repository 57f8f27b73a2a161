"""Formulas: parsed against a whitelist, checked for units once, and evaluated on bare arrays.

A formula takes these forms in turn:

1. `parser` reads the text into `Syntax`, a tree of numbers, names and calls.
2. `compiler` looks up the names and checks the units. It makes a `Term`: a unit, and an `expression`, which is a tree
   of array operations with the conversions multiplied in. Before that, `unit_inference` finds the units of parameters
   that were given none. The special rules for deg_C are in `temperatures`, and those for decibels in `levels`.
3. `program` flattens an expression into a list of steps, which give its value and its derivatives.

What a formula may call is in `maths` and, for the physics, in `library`. `signature` describes each function to the
compiler, and `inlining` writes the simplest of them out in place. `by_hand` recognises a formula that converts a
column's unit by itself.

Arrays broadcast as in numpy. A column is (rows,), and the draws of a derived quantity are (draws,). Within a fit, a
parameter or a given quantity is (points, 1), so that the model comes out as (points, rows).
"""
