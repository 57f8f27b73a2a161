"""The config: YAML with line numbers, its schema, and values written with an uncertainty.

1. `document` reads YAML, or a mapping from Python, into plain data, and applies `--set`.
2. `loader` checks each entry of that against `schema`, which declares every key. It makes a `Config` of "specs":
   entries that are well formed, but whose units and formulas are still text.
3. `stated` reads a value such as `25 +/- 1 deg_C`, and `paths` a path, when a later stage needs it.

`json_schema` offers the same keys to editors.
"""
