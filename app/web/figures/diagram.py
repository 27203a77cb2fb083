"""A Markov chain as states in a row: forward arrows above them, backward ones below."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.hmm.transitions import Transitions

RADIUS = 17
_PITCH = 74
_MARGIN = 56
_MOST_STATES = 24
_MOST_ARCS = 16  # arrows that leave the row; more would be a tangle


class Arrow(NamedTuple):
    path: str
    text_x: float
    text_y: float
    text: str
    title: str
    weight: float  # the stroke's width


class Diagram(NamedTuple):
    centres: list[int]  # of the states, on the line y = 0
    arrows: list[Arrow]
    width: int
    top: int
    height: int
    radius: int = RADIUS


def state_diagram(chain: Transitions) -> Diagram | None:
    """None for a chain that is too large or too dense to draw this way."""
    if chain.n_states > _MOST_STATES:
        return None
    moves = np.argwhere(chain.matrix > 0).tolist()
    if sum(to - source not in (0, 1) for source, to in moves) > _MOST_ARCS:
        return None
    arrows = [_move(source, to, chain.matrix[source, to]) for source, to in moves]
    arrows += [_entry(state, chain.start[state]) for state in np.flatnonzero(chain.start).tolist()]
    if chain.exit is not None:
        exits = np.flatnonzero(chain.exit).tolist()
        arrows += [_exit(state, chain.exit[state], state == chain.n_states - 1) for state in exits]
    heights = [-RADIUS, RADIUS, *(round(arrow.text_y) for arrow in arrows)]
    top, bottom = min(heights) - 14, max(heights) + 10
    centres = [_centre(state) for state in range(chain.n_states)]
    return Diagram(centres, arrows, centres[-1] + _MARGIN, top, bottom - top)


def _centre(state: int) -> int:
    return _MARGIN + _PITCH * state


def _move(source: int, to: int, probability: float) -> Arrow:
    a, b, title = _centre(source), _centre(to), f"State {source} to {to}"
    middle = (a + b) / 2
    if source == to:
        loop = f"M{a - 7} -16C{a - 20} -48 {a + 20} -48 {a + 8} -18"
        return _arrow(loop, a, -45, probability, f"State {source} to itself")
    if to == source + 1:
        return _arrow(f"M{a + RADIUS} 0H{b - RADIUS - 2}", middle - 2, -7, probability, title)
    reach = abs(to - source)
    if to > source:
        rise = -56 - 22 * reach
        arc = f"M{a + 13} -11C{a + 36} {rise} {b - 36} {rise} {b - 14} -13"
        return _arrow(arc, middle, 0.75 * rise - 8, probability, title)
    drop = 14 + 26 * reach
    arc = f"M{a - 5} 16C{a - 16} {drop} {b + 16} {drop} {b + 6} 18"
    return _arrow(arc, middle, 0.75 * drop + 16, probability, title)


def _entry(state: int, probability: float) -> Arrow:
    x, title = _centre(state), f"Start in state {state}"
    if state == 0:
        return _arrow(f"M{x - 50} 0H{x - RADIUS - 2}", x - 38, -7, probability, title)
    return _arrow(f"M{x} 66V{RADIUS + 3}", x, 78, probability, title)


def _exit(state: int, probability: float, is_last: bool) -> Arrow:
    x, title = _centre(state), f"Exit from state {state}"
    if is_last:
        return _arrow(f"M{x + RADIUS} 0H{x + 50}", x + 34, -7, probability, title)
    return _arrow(f"M{x + 8} 15L{x + 30} 64", x + 34, 78, probability, title)


def _arrow(path: str, x: float, y: float, probability: float, title: str) -> Arrow:
    if probability < 0.005:
        text = "<.01"
    elif 0.995 <= probability < 1 - 1e-12:
        text = ">.99"
    else:
        text = f"{probability:.2f}".removeprefix("0").removesuffix(".00")
    weight = round(1 + 1.2 * float(probability), 2)
    return Arrow(path, x, y, text, f"{title}: {probability:.4g}", weight)
