"""Paths: prices summed along them, flow put on them, and the shortest ones."""

from conicpersp.engines.cuts.simplex.state import inner
from conicpersp.engines.routing.state import FAR, Paths, Traffic, surplus
from conicpersp.program import Floats

# An arc's price stays within these multiples of its usual one.
CHEAPEST, DEAREST = 1e-9, 1e30


@inner
def along(paths: Paths, path: int, values: Floats) -> float:
    total = 0.0
    for at in range(paths.arcs[path, 0]):
        total += values[paths.arcs[path, at + 1]]
    return total


@inner
def spread(paths: Paths, path: int, amount: float, values: Floats) -> None:
    for at in range(paths.arcs[path, 0]):
        values[paths.arcs[path, at + 1]] += amount


@inner
def copy_path(paths: Paths, source: int, target: int) -> None:
    paths.pair[target], paths.flow[target] = paths.pair[source], paths.flow[source]
    for at in range(paths.arcs[source, 0] + 1):
        paths.arcs[target, at] = paths.arcs[source, at]


@inner
def possible_price(traffic: Traffic, a: int) -> float:
    """Near the arc's slope, but positive and finite whatever has become of that."""
    arcs, wanted = traffic.arcs, traffic.paths.slope[a]
    usual = arcs.square[a] * arcs.capacity[a]
    least = max(arcs.linear[a], CHEAPEST * usual)
    return min(wanted, least + DEAREST * usual) if wanted > least else least


@inner
def set_prices(traffic: Traffic) -> None:
    """Floyd and Warshall's distances under these prices, and the bound that they give."""
    arcs, pairs, distance, bound = traffic.arcs, traffic.pairs, traffic.distance, 0.0
    nodes = len(distance)
    for i in range(nodes):
        for j in range(nodes):
            distance[i, j] = FAR * (i != j)
    for a in range(len(arcs.tail)):
        price = possible_price(traffic, a)
        bound -= traffic.opened[a] * surplus(arcs, a, price)
        traffic.price[a] = price = price if traffic.opened[a] > 0 else FAR
        distance[arcs.tail[a], arcs.head[a]] = min(distance[arcs.tail[a], arcs.head[a]], price)
    for k in range(nodes):
        for i in range(nodes):
            if i != k:
                _shorten(distance[i], distance[k], distance[i, k])
    for k in range(len(pairs.amount)):
        bound += pairs.amount[k] * distance[pairs.origin[k], pairs.destination[k]]
    traffic.tally[0].bound = bound
    traffic.tally[0].work += nodes**3 / 2 + 20 * len(arcs.tail)


@inner
def _shorten(line: Floats, onward: Floats, start: float) -> None:
    for j in range(len(line)):
        line[j] = min(line[j], start + onward[j])


@inner
def trace(traffic: Traffic, pair: int, path: int) -> bool:
    """Write the pair's shortest path there."""
    arcs, line = traffic.arcs, traffic.paths.arcs[path]
    node, end = traffic.pairs.origin[pair], traffic.pairs.destination[pair]
    for length in range(1, len(line)):
        least = FAR
        for a in range(arcs.first[node], arcs.first[node + 1]):
            through = traffic.price[a] + traffic.distance[arcs.head[a], end]
            if through < least:
                least, line[length] = through, a
        node, line[0] = arcs.head[line[length]], length
        if node == end:
            return True
    line[0] = 0
    return False


@inner
def reroute(traffic: Traffic) -> bool:
    """A pair that has no path, or one over a closed arc, starts again on its shortest."""
    paths, count, tally, lost = (
        traffic.paths,
        len(traffic.by_pair),
        traffic.tally[0],
        traffic.by_pair,
    )
    for path in range(count + tally.spare):
        if not 0 < along(paths, path, traffic.price) < FAR:
            lost[paths.pair[path]] = 1.0
    for path in range(count + tally.spare - 1, count - 1, -1):
        if lost[paths.pair[path]]:
            tally.spare -= 1
            copy_path(paths, count + tally.spare, path)
    traced = True
    for pair in range(count):
        if lost[pair]:
            lost[pair], paths.flow[pair] = 0.0, traffic.pairs.amount[pair]
            traced = trace(traffic, pair, pair) and traced
    for a in range(len(traffic.load)):
        traffic.load[a] = 0.0
    for path in range(count + tally.spare):
        spread(paths, path, paths.flow[path], traffic.load)
    return traced
