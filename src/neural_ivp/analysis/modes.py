"""Find the panels that are too long for a mode that doesn't decay.

Collocation damps whatever it can't resolve. That is right for a stiff mode, but it would hide a
fast oscillation that grows or resonates.
"""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import Indices

_RADIANS_PER_NODE = 0.75
_MOST_GROWTH = 8.0  # e-foldings in one panel
_DECAYS = 4.0  # a mode that loses this many e-foldings within its window need not be resolved
_ALWAYS_EIGENVALUES = 32  # components of the state
_MOST_EIGENVALUES = 200


def excess_length(block: Block) -> Array:
    """By what factor each panel is too long. It is at most 1 for one that will do."""
    excess = np.zeros(len(block))
    panels = np.flatnonzero(block.stiff & ~block.undefined)
    if not len(panels):
        return excess
    size = block.coupling.size
    nodes = [block.rule.size // 3, 3 * block.rule.size // 4]
    entries = _scaled_entries(block, panels, nodes)
    suspect = np.ones(len(panels), bool)
    if size > _ALWAYS_EIGENVALUES:
        excess[panels] = _from_discs(block, entries)
        suspect = (excess[panels] > 1) & (size <= _MOST_EIGENVALUES)
    if suspect.any():
        excess[panels[suspect]] = _from_eigenvalues(block, panels[suspect], entries[:, suspect])
    return excess


def _scaled_entries(block: Block, panels: Indices, nodes: list[int]) -> Array:
    """The Jacobian in units of the scales and of the panel's length: (entries, panels, nodes)."""
    coupling, steps = block.coupling, block.steps[panels]
    scales = block.scales[block.layout.driven][:, panels]
    units = scales[coupling.source] / scales[coupling.rows] * steps ** (1 + coupling.level[:, None])
    entries = block.jacobian[:, panels[:, None], nodes] * units[..., None]
    return np.nan_to_num(entries, posinf=0.0, neginf=0.0)


def _from_eigenvalues(block: Block, panels: Indices, entries: Array) -> Array:
    coupling, layout = block.coupling, block.layout
    matrices = np.zeros((*entries.shape[1:], coupling.size, coupling.size))
    matrices[..., layout.driven[coupling.rows], coupling.columns] = entries.transpose(1, 2, 0)
    matrices[..., layout.second, layout.driven[layout.second]] = 1
    rates = np.linalg.eigvals(matrices).reshape(len(panels), -1)
    noise = 1e-14 * np.abs(rates).max(axis=1, keepdims=True)
    share = np.abs(block.panels.end - block.panels.begin)[panels, None]
    turning = np.where(rates.real > -_DECAYS * share, np.abs(rates.imag) - noise, 0.0)
    return _excess(block, turning.max(axis=1), (rates.real - noise).max(axis=1))


def _from_discs(block: Block, entries: Array) -> Array:
    """Gershgorin's discs for the symmetric and the skew part, with each pair of entries balanced.

    Entries that have no mirror image can only turn a mode if they outweigh their row's damping.
    """
    coupling = block.coupling
    paired = (coupling.mirror >= 0)[:, None, None]
    products = np.where(paired, entries * entries[coupling.mirror], 0.0)
    beside = (coupling.rows != coupling.source)[:, None, None]
    parts = np.sqrt(np.maximum(products, 0)), np.sqrt(np.maximum(-products, 0))
    turning = growth = np.zeros(entries.shape[1:])
    for level in coupling.levels:
        among = beside & (coupling.level == level)[:, None, None]
        symmetric, skew, lone = (
            coupling.sum_rows(part * among) for part in (*parts, np.abs(entries) * (products == 0))
        )
        diagonal = coupling.diagonal(entries, int(level))
        if level:  # forces on positions give the squares of rates
            turning = turning + np.sqrt((np.abs(diagonal) + symmetric + skew + lone).max(axis=0))
        else:
            turning = turning + (skew + np.maximum(lone + np.minimum(diagonal, 0), 0)).max(axis=0)
            # Each pair's geometric mean overstates what a conserved exchange can do, so the plain
            # sum of the row counts where it is less.
            plain = coupling.sum_rows(np.abs(entries) * among)
            growth = (diagonal + np.minimum(symmetric, plain)).max(axis=0)
    return _excess(block, turning.max(axis=1), growth.max(axis=1))


def _excess(block: Block, turning: Array, growth: Array) -> Array:
    return np.maximum(turning / (_RADIANS_PER_NODE * block.rule.size), growth / _MOST_GROWTH)
