"""Minimum-weight counts, and the orders in which bit channels become key: the paper's Algorithm 1, and plain polar."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ...codegen.formats.table_format import polynomial_mask
from . import engine, theory


def min_weight(length: int, key_set: Sequence[int], polynomial: Sequence[int]) -> tuple[int, int] | None:
    """The least row weight in the key set and how many words have it: 0 if the convolution lifts them all."""
    if not key_set:
        return None
    is_key = np.zeros(length, np.bool_)
    is_key[list(key_set)] = True
    fewest = min(row.bit_count() for row in key_set)
    leaders = (row for row in key_set if row.bit_count() == fewest)
    return 2**fewest, sum(engine.count_coset(is_key, polynomial_mask(polynomial), row) for row in leaders)


def reliability_order(sigma: float, length: int) -> list[int]:
    """Most reliable first, on a channel whose LLRs have this deviation."""
    sigmas = theory.bit_channel_sigmas(sigma, length)
    return [int(row) for row in np.lexsort((np.arange(length), sigmas))[::-1]]


@functools.cache
def algorithm_1(length: int, polynomial: tuple[int, ...], beta: int = 5, target_bler: float = 1e-2) -> tuple[int, ...]:
    """Of the beta most reliable rows left, always add the one that needs the least SNR under ML decoding."""

    def needed_snr(rows: list[int]) -> float:
        weight, count = min_weight(length, rows, polynomial) or (length, 1)
        # An empty count means a larger distance; half a word scores it better than any real one.
        return float(special.ndtri(min(target_bler / max(count, 0.5), 0.499))) ** 2 / weight

    order = [length - 1]
    snr = needed_snr(order)
    while len(order) < length:
        taken = set(order)
        candidates = [row for row in reliability_order(2 * math.sqrt(snr), length) if row not in taken][:beta]
        snr, _, best = min((needed_snr([*order, row]), place, row) for place, row in enumerate(candidates))
        order.append(best)
    return tuple(order)
