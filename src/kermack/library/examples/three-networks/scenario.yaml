name: Three networks
description: >
  One disease on three networks of the same size and mean degree. It rises first among the hubs of
  a Barabási–Albert network, next on the baseline's Erdős–Rényi one, and last and flattest in a
  small world.
model: sir
parameters: {beta: 0.05, gamma: 0.2}
population:
  network: {generator: erdos-renyi, size: 10000, mean_degree: 10, seed: 1}
initial: {I: 20}
simulation: {engine: network, until: 150, runs: 100, seed: 1}
alternatives:
  barabasi-albert:
    population:
      network: {generator: barabasi-albert, size: 10000, mean_degree: 10, seed: 1}
  small world:
    population:
      network: {generator: watts-strogatz, size: 10000, mean_degree: 10, rewire: 0.1, seed: 1}
