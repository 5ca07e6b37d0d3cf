"""Roberts-cross edge detection, with two XOR gates and a multiplexer for each pixel."""

import matplotlib.pyplot as plt
import numpy as np

import stochastic as sc


def picture(size=256):
    """A disc and a square on a slope, in 256 greys."""
    y, x = np.mgrid[0 : 1 : size * 1j, 0 : 1 : size * 1j]
    grey = np.where(np.hypot(x - 0.38, y - 0.4) < 0.25, 0.95 - 0.4 * y, 0.1 + 0.3 * x)
    return np.rint(255 * np.where(np.maximum(abs(x - 0.68), abs(y - 0.68)) < 0.18, 0.02, grey)) / 255


def roberts_cross(enc, image):
    """(|a - d| + |b - c|) / 2 in each square of four pixels. XOR is the distance of streams that share a source."""
    x = enc.encode_each(image, shared=True)
    return sc.mux(enc.encode(0.5), x[:-1, :-1] ^ x[1:, 1:], x[:-1, 1:] ^ x[1:, :-1])


def small():
    return sc.Architecture(roberts_cross, picture(5))


def main():
    image = picture()
    arch = sc.Architecture(roberts_cross, image)
    _, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
    shown = {"picture": image} | {f"{length} positions": arch.run(length, seed=1).mean for length in (16, 1024)}
    for ax, (title, greys) in zip(axes, shown.items(), strict=True):
        ax.imshow(greys, cmap="gray")
        ax.set(title=title, xticks=[], yticks=[])
    plt.show()


if __name__ == "__main__":
    main()
