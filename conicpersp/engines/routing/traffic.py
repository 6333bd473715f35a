"""Routing at the least cost over arcs that are open by given shares: a traffic assignment.

Each pair of an origin and a destination has one base path, and a few pairs have spare ones too.
Newton's method moves flow onto the spare paths, and shortest paths under its prices supply new
ones. Nothing here proves anything: any prices give a valid cut, and good ones a strong cut.
"""

import math

from conicpersp.engines.cuts.simplex.state import inner, signed
from conicpersp.engines.routing.paths import along, copy_path, reroute, set_prices, spread, trace
from conicpersp.engines.routing.state import FAR, Traffic, attracted, cost, slope

# A full arc is this many times as steep as its curve, so that its price soon holds it to capacity.
FULL = 1e3
# A path joins if it is shorter by this share. Flows and their cost are settled to the same.
SHORTER = 1e-9
# A path is left out where the others already span all but this share of its curvature.
SPANNED = 1e-8


@inner
def _admit(traffic: Traffic, k: int) -> bool:
    """Border the inverse with spare path k, unless those before it span it."""
    paths, count, cycle = traffic.paths, len(traffic.by_pair), traffic.by_arc
    inverse, column, border = traffic.inverse, traffic.column, traffic.border
    spread(paths, count + k, 1.0, cycle)
    spread(paths, signed(paths.pair[count + k]), -1.0, cycle)
    for a in range(len(traffic.load)):
        cycle[a] *= traffic.curvature[a]
    for i in range(k + 1):
        column[i] = 0.0
        border[i] = along(paths, count + i, cycle) - along(
            paths, signed(paths.pair[count + i]), cycle
        )
    for a in range(len(cycle)):
        cycle[a] = 0.0
    rest = border[k]
    for i in range(k):
        if border[i] != 0:
            for j in range(k):
                column[j] += border[i] * inverse[i, j]
    for i in range(k):
        rest -= border[i] * column[i]
        inverse[i, k] = inverse[k, i] = 0.0
    if not rest > SPANNED * border[k]:
        return False
    inverse[k, k], column[k] = 0.0, -1.0
    _add_outer(traffic, k + 1, 1 / rest)
    return True


@inner
def _add_outer(traffic: Traffic, size: int, factor: float) -> None:
    inverse, column = traffic.inverse, traffic.column
    for i in range(size):
        share = factor * column[i]
        for j in range(size):
            inverse[i, j] += share * column[j]
    traffic.tally[0].work += size * (size / 4 + 20)


@inner
def _retire(traffic: Traffic, path: int) -> None:
    """A path has run dry. Hold it so in the inverse and the step, and drop it. A base path leaves
    its place to one of its pair's spare ones."""
    paths, count, tally = traffic.paths, len(traffic.by_pair), traffic.tally[0]
    inverse, column, step, size = traffic.inverse, traffic.column, traffic.step, tally.spare
    gone, moved, weight = 0, 0.0, 0.0
    for j in range(size):
        column[j] = 0.0
    for k in range(size):
        if count + k == path or paths.pair[count + k] == path:
            gone, moved = k, moved + step[k]
            for j in range(size):
                column[j] += inverse[k, j]
    for k in range(size):
        weight += column[k] * (count + k == path or paths.pair[count + k] == path)
    _add_outer(traffic, size, -1 / weight)
    for k in range(size):
        step[k] -= column[k] * moved / weight
    if path < count:
        copy_path(paths, count + gone, path)
    tally.spare = last = size - 1
    copy_path(paths, count + last, count + gone)
    step[gone] = step[last]
    for j in range(size):
        inverse[gone, j] = inverse[last, j]
    for j in range(last):
        inverse[j, gone] = inverse[j, last]


@inner
def _descend(traffic: Traffic) -> None:
    """Take the step, which bends wherever a path runs dry."""
    paths, count, tally = traffic.paths, len(traffic.by_pair), traffic.tally[0]
    step, given, change = traffic.step, traffic.by_pair, traffic.by_arc
    while tally.spare:
        share, dry = 1.0, -1
        for k in range(tally.spare):
            given[paths.pair[count + k]] += step[k]
            if -step[k] * share > paths.flow[count + k]:
                share, dry = max(paths.flow[count + k], 0.0) / -step[k], count + k
        for k in range(tally.spare):
            base = signed(paths.pair[count + k])
            if given[base] * share > max(paths.flow[base], 0.0):
                share, dry = max(paths.flow[base], 0.0) / given[base], base
        for k in range(tally.spare):
            base, amount = signed(paths.pair[count + k]), share * step[k]
            paths.flow[count + k] = max(paths.flow[count + k] + amount, 0.0)
            paths.flow[base] -= amount
            given[base], step[k] = 0.0, step[k] - amount
            spread(paths, count + k, amount, change)
            spread(paths, base, -amount, change)
        if dry < 0:
            break
        _retire(traffic, dry)
    for a in range(len(traffic.load)):
        traffic.load[a] += change[a]
        traffic.paths.slope[a] += traffic.curvature[a] * change[a]
        change[a] = 0.0


@inner
def _saving(traffic: Traffic, path: int) -> float:
    """What a unit saves by moving from its base path to this spare one."""
    paths = traffic.paths
    return along(paths, signed(paths.pair[path]), paths.slope) - along(paths, path, paths.slope)


@inner
def _newton(traffic: Traffic) -> None:
    """Replace each curve by a parabola at its anchor, and solve on the present paths."""
    arcs, paths, tally, count = traffic.arcs, traffic.paths, traffic.tally[0], len(traffic.by_pair)
    for a in range(len(arcs.tail)):
        z, flow = max(traffic.opened[a], 1e-9), attracted(arcs, a, paths.anchor[a])
        steep, flow = FULL if flow > arcs.capacity[a] else 1.0, min(flow, arcs.capacity[a])
        room = max(1 - arcs.crowding[a] * flow, 1e-12)
        traffic.curvature[a] = steep * 2 * arcs.square[a] / (z * room**3)
        traffic.paths.slope[a] = paths.anchor[a] + traffic.curvature[a] * (
            traffic.load[a] - z * flow
        )
    k = 0
    while k < tally.spare:
        if _admit(traffic, k):
            k += 1
            continue
        base, flow = signed(paths.pair[count + k]), paths.flow[count + k]
        paths.flow[base] += flow
        spread(paths, base, flow, traffic.by_arc)
        spread(paths, count + k, -flow, traffic.by_arc)
        for a in range(len(traffic.load)):
            traffic.load[a] += traffic.by_arc[a]
            traffic.paths.slope[a] += traffic.curvature[a] * traffic.by_arc[a]
            traffic.by_arc[a] = 0.0
        tally.spare -= 1
        copy_path(paths, count + tally.spare, count + k)
    for k in range(tally.spare):
        traffic.step[k] = 0.0
    for k in range(tally.spare):
        saving = _saving(traffic, count + k)
        for j in range(tally.spare):
            traffic.step[j] += saving * traffic.inverse[k, j]
    _descend(traffic)


@inner
def _take_shortest(traffic: Traffic) -> None:
    """Give each pair its shortest path under the last prices, if that still saves something."""
    paths, pairs, tally, count = (
        traffic.paths,
        traffic.pairs,
        traffic.tally[0],
        len(traffic.by_pair),
    )
    for pair in range(count):
        least, k = traffic.distance[pairs.origin[pair], pairs.destination[pair]], tally.spare
        if along(paths, pair, traffic.price) <= least * (1 + SHORTER) or k == len(traffic.step):
            continue
        paths.pair[count + k], paths.flow[count + k] = pair, 0.0
        if not trace(traffic, pair, count + k):
            continue
        saving = _saving(traffic, count + k)
        if saving > SHORTER * least and _admit(traffic, k):
            tally.spare += 1
            for j in range(k + 1):
                traffic.step[j] = saving * traffic.inverse[k, j]
            _descend(traffic)
    tally.work += 10 * count


@inner
def _move_anchors(traffic: Traffic) -> None:
    """To the parabola's price where the load has risen, and to the curve's where it has fallen.
    Each is the shorter move of the two."""
    arcs, anchor = traffic.arcs, traffic.paths.anchor
    for a in range(len(anchor)):
        if traffic.paths.slope[a] < anchor[a] and traffic.opened[a] > 0:
            flow = min(max(traffic.load[a] / traffic.opened[a], 0.0), arcs.capacity[a])
            anchor[a] = max(traffic.paths.slope[a], min(slope(arcs, a, flow), anchor[a]))
        elif traffic.opened[a] > 0:
            anchor[a] = traffic.paths.slope[a]


@inner
def _value(traffic: Traffic) -> float:
    arcs, total = traffic.arcs, 0.0
    for a in range(len(traffic.load)):
        if traffic.opened[a] > 0:
            flow = traffic.load[a] / traffic.opened[a]
            over = flow > arcs.capacity[a] * (1 + SHORTER)
            total += FAR if over else traffic.opened[a] * cost(arcs, a, flow)
    return total


@inner
def route(traffic: Traffic, limit: float, share: float, steps: int, work: float) -> None:
    """Go on until the bound passes the limit, or until the value is above it by no more than this
    share of the room below the limit. A bound of FAR's size says that a pair has no path."""
    tally = traffic.tally[0]
    tally.value = FAR
    set_prices(traffic)
    if tally.bound > min(limit, math.sqrt(FAR)) or not reroute(traffic):
        return
    for _ in range(steps):
        _newton(traffic)
        set_prices(traffic)
        tally.value = _value(traffic)
        enough = max(SHORTER * tally.bound, share * min(limit - tally.value, tally.bound))
        if tally.bound > limit or tally.value - tally.bound <= enough:
            return
        _take_shortest(traffic)
        _move_anchors(traffic)
        if tally.work > work:
            return
