"""The decoder's inner loops, in the subset of Python that MicroPython's viper emitter compiles to machine code.

They match fk_llr.c, fk_decoder.c and fk_nodes.c bit for bit. All state is in two buffers: `m` holds bytes, and `s`
holds the settings and the offsets into `m`. Viper loads are unsigned, so LLRs are stored plus 128 and `s` has no
negative entry. No value leaves +-(2^30 - 1), and nothing allocates.

Keep each loop short: up to MicroPython 1.25, a branch on an Xtensa reaches only 2 KiB.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as object  # viper's name for a buffer that is only passed on

    from .viper import const, micropython, ptr8, ptr32
else:
    try:
        from micropython import const

        ptr8 = ptr32 = None  # viper knows these names itself; bytecode ignores annotations
    except ImportError:
        from .viper import const, micropython, ptr8, ptr32

# Entries of `s`.
LENGTH = const(0)
STAGES = const(1)
LEVEL = const(2)
RUNG = const(3)
LIST = const(4)
ACTIVE = const(5)
FEEDBACK = const(6)
HALF = const(7)
PRECISION = const(8)
GAIN = const(9)
OFFSET = const(10)  # -ln(2^levels sigma), plus 1024
SIGMA = const(11)
FLAT_BELOW = const(12)
RANKS = const(13)  # from here to LOOKUPS: offsets into `m`
BITS = const(14)
SAMPLES = const(15)  # low bytes, high bytes, then cells, of Bob's samples plus 32768
LABELS = const(16)
LLRS = const(17)
PATHS = const(18)  # per path: its origin, the source of each stage's LLRs, and a byte for each partial sum
SCRATCH = const(19)
LOOKUPS = const(20)  # LOG_SUM, LOG_DIFFERENCE, TAIL_REST
MARGIN = const(21)
METRICS = const(24)  # from here to COSTS: an entry for each of up to 64 paths
CONVOLUTIONS = const(88)
TWINS = const(152)  # the metric of each path's twin, which differs from it in the bit at hand; scratch outside key_node
COSTS = const(216)
EDGES = const(280)

PATH_HEAD = const(12)
METRIC_LIMIT = const(16383)
NO_PATH = const(32767)
_FAR = const(2047)  # deviations, in 1/64, beyond which all cells cost the same
_NEGLIGIBLE = const(256)  # a cell 4 nats dearer than its class adds under 2%
_TO_64THS = const(15)  # a sample times the precision or the gain is in 1/2^21 deviation
_TAIL_START = const(256)  # TAIL_REST begins 4 deviations below 0, and has 64 steps of 16/64 deviation
_TAIL_END = const(1023)
_ZERO = const(128)  # a stored LLR of 0
_OFFSET_BIAS = const(1024)
_LOG_TABLE_SIZE = const(64)  # of LOG_SUM and LOG_DIFFERENCE, which go in steps of 4/64 nat
_COST_BIAS = const(704)  # 11 nats in 1/64, so that a sum over many likely cells never takes a cost below zero


@micropython.viper
def tail_cost(m: ptr8, table: int, z: int) -> int:
    """-ln Q(z) in 1/64 nat, for z in 1/2^21."""
    steps = (z + (_TAIL_START << _TO_64THS)) >> _TO_64THS
    if steps < 0:
        steps = 0
    cost = 0
    if steps > _TAIL_START:
        above = steps - _TAIL_START if steps < _TAIL_START + _FAR else _FAR
        cost = above * above >> 7  # z^2 / 2
        if steps > _TAIL_END:
            steps = _TAIL_END
    at = table + (steps >> 4)
    return cost + m[at] + ((m[at + 1] - m[at]) * (steps & 15) >> 4)


@micropython.viper
def wide_cost(m: object, s: ptr32, y: int, cell: int) -> int:
    """The density changes across a wide cell, so this integrates it."""
    table = s[LOOKUPS] + 2 * _LOG_TABLE_SIZE
    near = s[EDGES + cell] * s[PRECISION] - y * s[GAIN]
    far = s[EDGES + cell + 1] * s[PRECISION] - y * s[GAIN]
    bounded = cell + 1 < s[HALF]
    if bounded and far < 0 - near:
        mirrored = 0 - far
        far = 0 - near
        near = mirrored
    cost = int(tail_cost(m, table, near))
    if bounded:
        gap = (int(tail_cost(m, table, far)) - cost) >> 2
        if gap < _LOG_TABLE_SIZE:
            cost += int(m[table - _LOG_TABLE_SIZE + (gap if gap > 0 else 0)])
    return cost + ((y >> 5) * (y >> 5) >> 11) + s[OFFSET] - _OFFSET_BIAS  # Bayes' rule adds y^2 / 2


@micropython.viper
def find_flat_range(s: ptr32, guard: int) -> int:
    """Where a bit flips every 1.25 sigma or sooner, all around the sample, its LLR is below the resolution."""
    cell = 0
    step = s[HALF] >> 1
    while step:
        if (s[EDGES + cell + step] - s[EDGES + cell + step - 1]) << (s[LEVEL] + 2) < 5 * s[SIGMA]:
            cell += step
        step >>= 1
    bound = s[EDGES + cell] - guard * s[SIGMA]
    s[FLAT_BELOW] = bound if bound > 0 else 0
    return 0


@micropython.viper
def score_sample(m: ptr8, s: ptr32, memory: object, state: object, y: int, lower: int) -> int:
    """256 times a sample's cost, plus its stored LLR. It goes each way from cell `lower` while cells count."""
    half = s[HALF]
    stride = 1 << s[LEVEL]
    zeros = ones = 65535
    rise = 0  # from the lower neighbour's cost to the upper's
    at = lower
    step = stride
    while True:
        gap = _NEGLIGIBLE
        if at >= 0 and at < 2 * half:
            mirror = at - half if at >= half else half - 1 - at
            signed = y if at >= half else 0 - y
            low = s[EDGES + mirror]
            high = s[EDGES + mirror + 1]
            if high - low > s[SIGMA] >> 1:
                cost = int(wide_cost(memory, state, signed, mirror))
            else:
                cost = signed * s[PRECISION] - ((low + high) >> 1) * s[GAIN]
                cost = (cost if cost > 0 else 0 - cost) >> _TO_64THS
                cost = (cost * cost if cost < _FAR else _FAR * _FAR) >> 7
            total = ones if at & stride else zeros
            gap = cost - total
            if gap < 0:
                total = cost
            if gap < _NEGLIGIBLE and gap > -_NEGLIGIBLE:
                total -= m[s[LOOKUPS] + ((gap if gap > 0 else 0 - gap) >> 2)]
            if at & stride:
                ones = total
            else:
                zeros = total
            if at == lower:
                rise = 0 - cost
            elif at == lower + stride:
                rise += cost
                gap = rise  # beyond a neighbour that is itself negligible, no cell counts
        if gap >= _NEGLIGIBLE:
            if step < 0 or rise <= -_NEGLIGIBLE:
                break
            step = 0 - stride
            at = lower
        at += step
    cost = (zeros if zeros < ones else ones) + _COST_BIAS
    size = ((ones - zeros if zeros < ones else zeros - ones) + 4) >> 3
    if size > 127:
        size = 127
    return 256 * cost + (_ZERO + size if zeros < ones else _ZERO - size)


@micropython.viper
def score_level(m: ptr8, s: ptr32, memory: object, state: object) -> int:
    """Each path's LLRs for this level, and its cost. Viper cannot pass pointers on, so the buffers come twice."""
    length = s[LENGTH]
    stride = 1 << s[LEVEL]
    for p in range(s[ACTIVE]):
        s[COSTS + p] = 0
    for i in range(length):
        at = s[SAMPLES] + i
        y = (m[at] | m[at + length] << 8) - 32768
        cell = m[at + 2 * length]
        flat = y < s[FLAT_BELOW] and 0 - y < s[FLAT_BELOW]
        labels = s[LABELS] + i * s[LIST]
        for p in range(s[ACTIVE]):
            same = 0
            while m[labels + same] != m[labels + p]:
                same += 1
            result = _ZERO
            if same < p:
                result = s[TWINS + same]
            elif not flat:
                # The nearest cell below the sample that agrees with this path's lower levels.
                lower = cell + ((m[labels + p] - cell) & (stride - 1)) - stride
                if lower < 0:
                    lower += stride
                elif lower + stride >= 2 * s[HALF]:
                    lower -= stride
                result = int(score_sample(memory, state, memory, state, y, lower))
            s[TWINS + p] = result
            s[COSTS + p] += result >> 8
            m[s[LLRS] + (2 * p + 1) * length + i] = result & 255
    least = s[COSTS]
    for p in range(s[ACTIVE]):
        if s[COSTS + p] < least:
            least = s[COSTS + p]
    for p in range(s[ACTIVE]):
        metric = (s[COSTS + p] - least) >> 3
        s[METRICS + p] = metric if metric < METRIC_LIMIT else METRIC_LIMIT
    return 0


@micropython.viper
def score_roughly(m: ptr8, s: ptr32) -> int:
    """The LLRs of a lone path, from only the nearest cell of each class, as a point at its inner edge."""
    length = s[LENGTH]
    half = s[HALF]
    stride = 1 << s[LEVEL]
    for i in range(length):
        at = s[SAMPLES] + i
        y = (m[at] | m[at + length] << 8) - 32768
        cell = m[at + 2 * length]
        lower = cell + ((m[s[LABELS] + i] - cell) & (stride - 1)) - stride
        if lower < 0:
            lower += stride
        elif lower + stride >= 2 * half:
            lower -= stride
        at = lower - half
        below = s[EDGES + at] if at >= 0 else -1 - s[EDGES - 1 - at]
        at += stride
        above = s[EDGES + at] if at >= 0 else -1 - s[EDGES - 1 - at]
        # The gap between the two in 1/8 deviation, times how far the sample is from their middle in 1/32.
        llr = ((above - below) * s[GAIN] >> 18) * ((((below + above) >> 1) * s[GAIN] - y * s[PRECISION]) >> 16)
        if lower & stride:
            llr = 0 - llr
        size = (llr if llr > 0 else 0 - llr) >> 5
        if size > 127:
            size = 127
        if y < s[FLAT_BELOW] and 0 - y < s[FLAT_BELOW]:
            size = 0
        m[s[LLRS] + length + i] = _ZERO + size if llr > 0 else _ZERO - size
    return 0


@micropython.viper
def count_keys(m: ptr8, s: ptr32, start: int, size: int) -> int:
    at = s[RANKS] + s[LEVEL] * s[LENGTH] + start
    keys = 0
    for i in range(size):
        if m[at + i] <= s[RUNG]:
            keys += 1
    return keys


@micropython.viper
def update_llrs(m: ptr8, s: ptr32, start: int, stage: int) -> int:
    """The node's LLRs from its parent's: f for a left child, g for a right one."""
    size = 1 << stage
    length = s[LENGTH]
    for p in range(s[ACTIVE]):
        path = s[PATHS] + p * (PATH_HEAD + length)
        upper = s[LLRS] + 2 * length * m[path + 2 + stage] + 2 * size
        out = s[LLRS] + 2 * length * p + size
        sums = path + PATH_HEAD + start - size
        m[path + 1 + stage] = p
        for i in range(size):
            a = m[upper + i]
            b = m[upper + size + i]
            if start & size:
                b += _ZERO - a if m[sums + i] else a - _ZERO
                m[out + i] = 1 if b < 1 else 255 if b > 255 else b
            elif a + b > 256:
                m[out + i] = a if a < b else b
            else:
                m[out + i] = 256 - (b if a < b else a)
    return 0


@micropython.viper
def frozen_node(m: ptr8, s: ptr32, start: int, stage: int) -> int:
    """The frozen v bits and each path's past fix the node's u bits, and so its partial sums."""
    size = 1 << stage
    length = s[LENGTH]
    for p in range(s[ACTIVE]):
        path = s[PATHS] + p * (PATH_HEAD + length)
        sums = path + PATH_HEAD + start
        convolution = s[CONVOLUTIONS + p]
        for i in range(size):
            bit = (m[s[BITS] + start + i] >> s[LEVEL] ^ convolution) & 1
            convolution = convolution >> 1 ^ bit * s[FEEDBACK]
            m[sums + i] = bit
        s[CONVOLUTIONS + p] = convolution
        half = 1
        while half < size:
            i = half
            while i < size:
                m[sums + i - half] ^= m[sums + i]
                i = (i + 1) | half
            half *= 2
        if s[ACTIVE] > 1:
            llrs = s[LLRS] + 2 * length * m[path + 1 + stage] + size
            metric = s[METRICS + p]
            for i in range(size):
                against = m[llrs + i] - _ZERO if m[sums + i] else _ZERO - m[llrs + i]
                if against > 0:
                    metric += against
            s[METRICS + p] = metric if metric < METRIC_LIMIT else METRIC_LIMIT
    return 0


@micropython.viper
def key_node(m: ptr8, s: ptr32, start: int, stage: int) -> int:
    """Hard decisions; then, at each position, better twins within the margin replace the worst paths."""
    size = 1 << stage
    length = s[LENGTH]
    record = PATH_HEAD + length
    paths = s[PATHS]
    for p in range(s[ACTIVE]):
        llrs = s[LLRS] + 2 * length * m[paths + p * record + 1 + stage] + size
        for i in range(size):
            m[paths + p * record + PATH_HEAD + start + i] = 1 if m[llrs + i] < _ZERO else 0
    limit = NO_PATH
    for p in range(s[ACTIVE]):
        if s[METRICS + p] + s[MARGIN] < limit:
            limit = s[METRICS + p] + s[MARGIN]
    for i in range(size if s[LIST] > 1 else 0):
        parents = s[ACTIVE]
        for p in range(parents):
            twin = m[s[LLRS] + 2 * length * m[paths + p * record + 1 + stage] + size + i] - _ZERO
            twin = s[METRICS + p] + (twin if twin > 0 else 0 - twin)
            s[TWINS + p] = twin if twin < METRIC_LIMIT else METRIC_LIMIT
        while True:
            best = worst = 0
            for p in range(parents):
                if s[TWINS + p] < s[TWINS + best]:
                    best = p
            if s[TWINS + best] >= limit:
                break
            if s[ACTIVE] < s[LIST]:
                worst = s[ACTIVE]
                s[ACTIVE] = worst + 1
            else:
                for p in range(s[LIST]):
                    if s[METRICS + p] > s[METRICS + worst]:
                        worst = p
                if s[TWINS + best] >= s[METRICS + worst]:
                    break
            for at in range(PATH_HEAD + start + size):
                m[paths + worst * record + at] = m[paths + best * record + at]
            m[paths + worst * record + PATH_HEAD + start + i] ^= 1
            s[CONVOLUTIONS + worst] = s[CONVOLUTIONS + best]
            s[METRICS + worst] = s[TWINS + best]
            s[TWINS + best] = NO_PATH
            s[TWINS + worst] = NO_PATH
    u = s[SCRATCH]
    for p in range(s[ACTIVE] if start + size < length else 0):
        for i in range(size):
            m[u + i] = m[paths + p * record + PATH_HEAD + start + i]
        half = 1
        while half < size:
            i = half
            while i < size:
                m[u + i - half] ^= m[u + i]
                i = (i + 1) | half
            half *= 2
        for i in range(size):
            s[CONVOLUTIONS + p] = s[CONVOLUTIONS + p] >> 1 ^ m[u + i] * s[FEEDBACK]
    return 0


@micropython.viper
def combine(m: ptr8, s: ptr32, start: int, half: int) -> int:
    for p in range(s[ACTIVE]):
        sums = s[PATHS] + p * (PATH_HEAD + s[LENGTH]) + PATH_HEAD + start
        for i in range(half):
            m[sums + i] ^= m[sums + half + i]
    return 0


@micropython.viper
def decode_level(m: object, s: object, stages: int) -> int:
    """Visits the leaves of the pruned tree in order."""
    start = 0
    stage = stages
    while True:
        keys = int(count_keys(m, s, start, 1 << stage))
        if stage < stages:
            update_llrs(m, s, start, stage)
        if keys == 0:
            frozen_node(m, s, start, stage)
        elif keys == 1 << stage:
            key_node(m, s, start, stage)
        else:
            stage -= 1
            continue
        while start >> stage & 1:
            start -= 1 << stage
            combine(m, s, start, 1 << stage)
            stage += 1
        if stage == stages:
            return 0
        start += 1 << stage


@micropython.viper
def best_path(s: ptr32) -> int:
    best = 0
    for p in range(s[ACTIVE]):
        if s[METRICS + p] < s[METRICS + best]:
            best = p
    return best


@micropython.viper
def extend_labels(m: ptr8, s: ptr32, limit: int, only: int) -> int:
    """Adds the level's bits to the labels of the paths that go on: those below `limit`, or `only` if that is one."""
    record = PATH_HEAD + s[LENGTH]
    kept = 0
    for p in range(s[ACTIVE]):
        if p == only or (only < 0 and s[METRICS + p] < limit):
            s[COSTS + kept] = s[PATHS] + p * record
            kept += 1
    s[ACTIVE] = kept
    for i in range(s[LENGTH]):
        labels = s[LABELS] + i * s[LIST]
        for p in range(kept):
            s[TWINS + p] = m[labels + m[s[COSTS + p]]] | m[s[COSTS + p] + PATH_HEAD + i] << s[LEVEL]
        for p in range(kept):
            m[labels + p] = s[TWINS + p]
    for p in range(kept):
        m[s[PATHS] + p * record] = p
        m[s[PATHS] + p * record + 1 + s[STAGES]] = p
        s[CONVOLUTIONS + p] = 0
    return 0


@micropython.viper
def reset_paths(m: ptr8, s: ptr32) -> int:
    s[ACTIVE] = 1
    s[CONVOLUTIONS] = 0
    s[METRICS] = 0
    m[s[PATHS]] = 0
    m[s[PATHS] + 1 + s[STAGES]] = 0
    for i in range(s[LENGTH]):
        m[s[LABELS] + i * s[LIST]] = 0
    return 0


@micropython.viper
def copy_labels(m: ptr8, s: ptr32, out: ptr8, path: int) -> int:
    for i in range(s[LENGTH]):
        out[i] = m[s[LABELS] + i * s[LIST] + path]
    return 0


@micropython.viper
def clear(m: ptr8, start: int, end: int) -> int:
    while start < end:
        m[start] = 0
        start += 1
    return 0
