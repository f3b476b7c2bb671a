"""Graphviz places boxes and routes arrows. It gets sizes and no text, so neither names nor installed fonts matter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import truediv
from threading import Lock

import networkx as nx
from pygraphviz import AGraph

LINE_HEIGHT = 15
_PAGE = (900, 700)
_POINTS_PER_INCH = 72
_GRAPHVIZ = Lock()
"""Graphviz keeps global state, so only one layout may run at a time."""
Pair = tuple[float, float]


@dataclass(frozen=True)
class Layout:
    """In SVG's coordinates, where y runs from minus the height at the top to 0."""

    size: Pair
    centres: list[Pair]
    entry: str
    """The path of the arrow into the first box."""
    arrows: list[tuple[str, Pair]]
    """For each link its path, and the centre of its caption."""


def lay_out(boxes: Sequence[Pair], links: Mapping[tuple[int, int], Pair]) -> Layout:
    """Takes the sizes of the boxes, and those of the links' captions. The first box is the entry.

    It runs downwards. One that is too tall for a page runs to the right or is folded, whichever can be shown largest.
    """
    down = _lay_out(boxes, links, "TB")
    if down.size[1] <= _PAGE[1]:
        return down
    layouts = [down, _lay_out(boxes, links, "LR")]
    if down.size[1] > 3 * down.size[0]:
        layouts.append(_lay_out(boxes, links, "TB", _folded(boxes, links, down)))
    return max(layouts, key=lambda one: min(map(truediv, _PAGE, one.size)))


def _folded(boxes: Sequence[Pair], links: Mapping[tuple[int, int], Pair], column: Layout) -> dict[int, Pair]:
    """Centres for the boxes of a column, in rows that run to the right and to the left in turn."""
    wide, high = (max(box[i] for box in boxes) + max((c[i] for c in links.values()), default=0) + 30 for i in (0, 1))
    across, centres = max(int(_PAGE[0] // wide), 2), {}
    for rank, box in enumerate(sorted(range(len(boxes)), key=lambda box: column.centres[box][1])):
        row, place = divmod(rank, across)
        centres[box] = wide * (across - 1 - place if row % 2 else place), -high * row
    return centres


def _lay_out(
    boxes: Sequence[Pair],
    links: Mapping[tuple[int, int], Pair],
    direction: str,
    fixed: Mapping[int, Pair] | None = None,
) -> Layout:
    # Left to itself, dot breaks cycles depth first, which draws a grid as one long snake.
    depths = nx.shortest_path_length(nx.DiGraph([(0, 0), *links]), 0)
    with _GRAPHVIZ, AGraph(directed=True, strict=False, rankdir=direction, ranksep=0.3, nodesep=0.25) as graph:
        graph.node_attr.update(label="", shape="box", fixedsize=True)
        graph.add_node("entry", width=0.01, height=0.01)
        for number, (width, height) in enumerate(boxes):
            graph.add_node(number, width=width / _POINTS_PER_INCH, height=height / _POINTS_PER_INCH)
        graph.add_edge("entry", 0, weight=10)
        edges = []
        for link, (width, height) in links.items():
            tail, head = sorted(link, key=lambda box: (depths.get(box, 0), box))
            room = f'<td width="{width:.0f}" height="{height:.0f}"></td>'
            label = f'<<table border="0" cellspacing="0"><tr>{room}</tr></table>>'
            graph.add_edge(tail, head, str(link), label=label, dir="forward" if tail == link[0] else "back")
            edges.append(graph.get_edge(tail, head, str(link)).attr)
        if fixed:
            for node, (x, y) in [*fixed.items(), ("entry", (fixed[0][0], fixed[0][1] + boxes[0][1] / 2 + 25))]:
                graph.get_node(node).attr["pos"] = f"{x},{y}"
            graph.graph_attr["splines"] = "true"
        graph.layout("nop" if fixed else "dot")
        width, height = map(float, graph.graph_attr["bb"].split(",")[2:])
        centres = [_point(graph.get_node(number).attr["pos"]) for number in range(len(boxes))]
        arrows = [(_path(edge["pos"]), _point(edge["lp"])) for edge in edges]
        return Layout((width, height), centres, _path(graph.get_edge("entry", 0).attr["pos"]), arrows)


def _point(text: str) -> Pair:
    x, y = text.split(",")[-2:]
    return round(float(x), 1), -round(float(y), 1)


def _path(spline: str) -> str:
    """Graphviz lists the arrow's tip first, marked "s" if it is at the start of the curve."""
    tip, *points = (f"{x},{y}" for x, y in map(_point, spline.split()))
    start, *controls = points[::-1] if spline.startswith("s") else points
    return f"M{start} C{' '.join(controls)} L{tip}"
