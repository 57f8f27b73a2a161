"""The order in which the entries of a config can run, from what each of them uses."""

import graphlib
from collections.abc import Mapping

Uses = Mapping[str, list[str]]


def leads_to(needs: Uses, start: str, goal: str) -> bool:
    seen, stack = {start}, [start]
    while stack:
        new = set(needs[stack.pop()]) - seen
        seen |= new
        stack += new
    return goal in seen


def running_order(needs: Uses) -> tuple[list[str], list[list[str]]]:
    """The graph's own order, but with each entry after those that it uses; and the cycles, which are left out."""
    cycles = []
    while True:
        try:
            graphlib.TopologicalSorter(needs).prepare()
            break
        except graphlib.CycleError as failure:
            cycles.append(cycle := failure.args[1][::-1])
            needs = {
                name: [u for u in uses if u not in cycle] for name, uses in needs.items() if name not in cycle
            }
    ordered: dict[str, None] = {}
    stack = list(reversed(list(needs)))
    while stack:
        waiting = [name for name in needs[stack[-1]] if name not in ordered]
        stack += waiting
        if not waiting:
            ordered[stack.pop()] = None
    return list(ordered), cycles
