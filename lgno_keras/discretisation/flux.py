"""The derivative of a flux that may hold shocks: WENO-Z states at the cells' faces, joined by Rusanov's flux."""

from collections.abc import Callable, Collection, Mapping

from lgno_keras.discretisation import Namespace, Tensor
from lgno_keras.discretisation.arrays import span, total

FLUX_REACH = 3


def face_states(xp: Namespace, u: Tensor, axis: int, size: float) -> tuple[Tensor, Tensor]:
    """The values just before and just after each face of the grid, from an array with `FLUX_REACH` ghost points.

    `size` is the magnitude of the values.
    """

    def part(x: Tensor, start: int, cut: int) -> Tensor:
        return span(x, axis, start, -cut or None)

    steps = (part(u, 1, 0) - part(u, 0, 1)) * (1 / size)
    bends = part(steps, 1, 0) - part(steps, 0, 1)
    bends = bends * bends * (13 / 12) + 1e-12
    far, behind, ahead, beyond = (part(steps, start, 3 - start) for start in range(4))
    slopes = (1.5 * behind - 0.5 * far, 0.5 * (behind + ahead), 1.5 * ahead - 0.5 * beyond)
    roughness = [part(bends, start, 2 - start) + slope * slope for start, slope in enumerate(slopes)]
    contrast = xp.abs(roughness[0] - roughness[2])
    back, middle, front = (1 + contrast / rough for rough in roughness)
    middle = 6 * middle

    def change(upwind: Tensor, downwind: Tensor, a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> Tensor:
        downwind = 3 * downwind
        mixed = upwind * (5 * b - 2 * a) + middle * (b + 2 * c) + downwind * (4 * c - d)
        return mixed / (upwind + middle + downwind) * (size / 6)

    centre = part(u, 2, 2)
    before = centre + change(back, front, far, behind, ahead, beyond)
    after = centre - change(front, back, beyond, ahead, behind, far)
    return part(before, 0, 1), part(after, 1, 0)


def flux_difference(states: tuple[Tensor, Tensor], flux: Callable[[int], Tensor], speed: Tensor, axis: int) -> Tensor:
    """h ∂f/∂x for the law u_t = ∂f/∂x. `flux(side)` is f at the states before (0) or after (1) the faces."""
    faces = (flux(0) + flux(1) + speed * (states[1] - states[0])) * 0.5
    return span(faces, axis, 1, None) - span(faces, axis, None, -1)


def coupled_channels(couplings: Collection[tuple[int, int]], channel: int) -> set[int]:
    """The channel and all whose waves reach it, from the pairs (output, channel that it reads)."""
    found = {channel}
    while more := {read for output, read in couplings if output in found} - found:
        found |= more
    return found


def fastest_wave(xp: Namespace, jacobian: Mapping[tuple[int, int], Tensor], channel: int) -> Tensor:
    """Samuelson's bound on the eigenvalues of A in u_t = A u_x, among the channels that are coupled to one.

    `jacobian` holds A's entries by (row, column), as arrays of one shape. The bound reads only the traces of A and A²,
    so the channels' units do not change it. It is exact for one or two channels.
    """
    channels = coupled_channels(jacobian, channel)
    block = {place: entry for place, entry in jacobian.items() if place[0] in channels}
    if len(channels) == 1:
        return xp.abs(block[channel, channel]) if block else 0.0
    zero = 0 * next(iter(block.values()))
    diagonal = [block.get((row, row), zero) for row in sorted(channels)]
    mean = total(diagonal) / len(channels)
    crossed = (
        entry * block[column, row] for (row, column), entry in block.items() if row != column and (column, row) in block
    )
    variance = total([*((entry - mean) * (entry - mean) for entry in diagonal), *crossed]) / len(channels)
    # The floor keeps the root's gradient finite where all the waves have one speed.
    return xp.abs(mean) + xp.sqrt(xp.abs(variance) * (len(channels) - 1) + 1e-36)
