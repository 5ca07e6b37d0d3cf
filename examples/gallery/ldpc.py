"""A stochastic decoder for a (3,6) LDPC code, with a tracking counter on each edge, and its curve of bit errors."""

import numpy as np

import stochastic as sc

STRENGTH = 2.3  # the mean size that a frame's log-likelihoods are scaled to; stronger ones let the streams lock up
GENERATORS = 16  # of random numbers for the trackers, which share them as they would on a chip


def make_code(bits, seed=0):
    """Each bit's three sockets. Check c has the sockets 6c to 6c + 5, and no two bits share two checks."""
    rng = np.random.default_rng(seed)

    def on_short_cycles(sockets):
        checks = np.sort(sockets // 6)
        a, b = checks[:, [0, 0, 1]], checks[:, [1, 2, 2]]
        _, pair, count = np.unique((a * bits + b).ravel(), return_inverse=True, return_counts=True)
        return np.flatnonzero((count[pair] > 1) | (a == b).ravel()) // 3

    sockets = rng.permutation(3 * bits).reshape(bits, 3)
    for _ in range(20_000):
        if not len(faulty := on_short_cycles(sockets)):
            return sockets
        swap, tried = [3 * rng.choice(faulty) + rng.integers(3), rng.integers(3 * bits)], sockets.copy()
        tried.flat[swap] = sockets.flat[swap[::-1]]
        sockets = tried if len(on_short_cycles(tried)) <= len(faulty) else sockets
    raise ValueError(f"found no code of {bits} bits without short cycles; take an even number from 40")


def received(frames, bits, decibels, seed=0):
    """The log-likelihood of a 1 for each bit, when zeros are sent through Gaussian noise at this Eb/N0."""
    variance = 10 ** (-decibels / 10)  # at the rate 1/2
    return 2 * np.random.default_rng(seed).normal(-1, np.sqrt(variance), (frames, bits)) / variance


def decoder(enc, likelihoods, sockets):
    """Each bit's belief in a 1, over the last quarter of the time. The frames lie along the first axis."""
    p = 1 / (1 + np.exp(-STRENGTH * likelihoods / abs(likelihoods).mean(axis=-1, keepdims=True)))
    edges_of_checks = np.argsort(sockets, axis=None).reshape(-1, 6)

    def step(state, channel, r):
        sent, tracker = state  # on each edge, by frame, bit and socket
        parities = sent.reshape(len(p), -1)[:, edges_of_checks].parity(-1)
        heard = parities[:, sockets // 6] ^ sent  # the parity of a check's other five bits
        a, b, channel = sc.roll(heard, 1, -1), sc.roll(heard, 2, -1), channel[..., None]
        # Where its three inputs agree, an edge sends their bit and tracks it. Else it draws a bit from its tracker.
        drawn = r[..., None] < tracker
        bit = sc.where((a == channel) & (b == channel), channel, drawn)
        return (bit, sc.clip(tracker + bit - drawn, 0, 16)), bit.sum(-1) >= 2

    start = (p[..., None] > 0.5, np.rint(16 * p[..., None]).astype(np.int8))
    start = tuple(np.repeat(x, 3, axis=-1) for x in start)
    r = enc.uniform(4, (len(p), GENERATORS))[:, np.arange(len(sockets)) % GENERATORS]
    belief = sc.scan(step, start, enc.encode_each(p), r)
    return belief.during(enc.length * 3 // 4, None)


def small():
    return sc.Architecture(decoder, received(2, 48, 4.0), make_code(48))


def main(bits=1008, frames=128, length=1024):
    import matplotlib.pyplot as plt

    sockets, levels, raw, decoded = make_code(bits), [1.0, 1.5, 2.0, 2.5, 3.0], [], []
    for decibels in levels:
        likelihoods = received(frames, bits, decibels)
        belief = sc.Architecture(decoder, likelihoods, sockets).run(length, seed=1).mean
        raw.append(np.mean(likelihoods > 0))
        decoded.append(np.mean(belief >= 0.5))
        print(f"{decibels} dB: {raw[-1]:.4f} of the bits arrive wrong, and {decoded[-1]:.6f} stay wrong")
    _, ax = plt.subplots()
    ax.semilogy(levels, raw, "s--", label="as received")
    ax.semilogy(levels, decoded, "o-", label=f"after {length} positions")
    ax.set(xlabel="Eb/N0 in dB", ylabel="bit error rate", title=f"{frames} frames of {bits} bits")
    ax.legend()
    plt.show()


if __name__ == "__main__":
    main()
