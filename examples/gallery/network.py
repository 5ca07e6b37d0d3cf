"""A probabilistic Boolean network: at each step, every gene follows one of its two rules, or flips by chance."""

import numpy as np

import stochastic as sc


def random_rules(genes, seed=0):
    """For each gene: the three genes that it reads, two truth tables, and the chance that it follows the second."""
    rng = np.random.default_rng(seed)
    parents = np.array([rng.choice(genes, 3, replace=False) for _ in range(genes)])
    return parents, rng.integers(0, 2, (genes, 2, 8)), rng.uniform(0.1, 0.5, genes)


def network(enc, parents, tables, chances, noise=0.01):
    def step(on, second, flips):
        row = (on[parents] * [1, 2, 4]).sum(-1)
        return sc.select(row + 8 * second, tables.reshape(-1, 16)) ^ flips, on

    genes = len(parents)
    return sc.scan(step, np.zeros(genes, int), enc.encode_each(chances), enc.encode_each(np.full(genes, noise)))


def small():
    return sc.Architecture(network, *random_rules(4))


def main():
    arch = sc.Architecture(network, *random_rules(10))
    result = arch.run(2**16, repeats=256, seed=1)
    print("gene  share of time that it is on  from the Markov chain")
    for gene, true in enumerate(arch.exact(2**16)):
        low, high = result.mean_interval[gene]
        print(f"{gene:>4}  {result.mean[gene]:.4f} ({low:.4f} to {high:.4f})    {true:.4f}")


if __name__ == "__main__":
    main()
