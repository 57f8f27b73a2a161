"""The order in which the entries of a config can run, from what each of them uses."""

import graphlib
from collections.abc import Mapping

Graph = Mapping[str, list[str]]


def leads_to(graph: Graph, start: str, goal: str) -> bool:
    seen, stack = {start}, [start]
    while stack:
        new = set(graph[stack.pop()]) - seen
        seen |= new
        stack += new
    return goal in seen


def running_order(graph: Graph) -> tuple[list[str], list[list[str]]]:
    """The graph's own order, but with each entry after those that it uses; and the cycles, which are left out."""
    cycles = []
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            break
        except graphlib.CycleError as failure:
            cycles.append(cycle := failure.args[1][::-1])
            graph = {
                name: [u for u in uses if u not in cycle] for name, uses in graph.items() if name not in cycle
            }
    ordered: dict[str, None] = {}
    stack = list(reversed(list(graph)))
    while stack:
        waiting = [name for name in graph[stack[-1]] if name not in ordered]
        stack += waiting
        if not waiting:
            ordered[stack.pop()] = None
    return list(ordered), cycles
