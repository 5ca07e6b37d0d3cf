"""A 64-tap low-pass filter, in which one multiplexer adds all the products."""

import numpy as np

import stochastic as sc


def low_pass(count=64, cutoff=0.04):
    """A windowed sinc. The sizes of its taps add up to 1, as the chances of a multiplexer's inputs do."""
    taps = np.sinc(2 * cutoff * (np.arange(count) - (count - 1) / 2)) * np.hamming(count)
    return taps / abs(taps).sum()


def fir(enc, signal, taps):
    """Bipolar. The multiplexer takes each sample as often as its tap's size says, and a negative tap inverts it."""
    samples = sc.windows(enc.encode_each(signal, bipolar=True), len(taps))[:, ::-1]
    return sc.select(enc.encode(abs(taps)), samples ^ (taps < 0))


def two_tones(samples):
    time = np.arange(samples)
    return 0.6 * np.sin(2 * np.pi * time / 100) + 0.4 * np.sin(2 * np.pi * time / 7)


def small():
    return sc.Architecture(fir, two_tones(12), low_pass(8, 0.25))


def main(length=2**12):
    import matplotlib.pyplot as plt

    signal, taps = two_tones(400), low_pass()
    filtered = sc.Architecture(fir, signal, taps).run(length, seed=1, bipolar=True).mean
    true = np.convolve(signal, taps, "valid")
    print(f"RMS error after {length:,} positions: {np.sqrt(np.mean((filtered - true) ** 2)):.4f}")
    _, ax = plt.subplots()
    middles = np.arange(len(true)) + (len(taps) - 1) / 2
    ax.plot(signal, color="0.8", label="input")
    ax.plot(middles, filtered, ".", label="stochastic filter")
    ax.plot(middles, true, label="convolution")
    ax.set(xlabel="sample", ylabel="value")
    ax.legend(loc="lower left")
    plt.show()


if __name__ == "__main__":
    main()
