name: Adoption by threshold
description: >
  People take up a practice once two of their neighbours have. Among random links, two adopters seldom
  share a neighbour, and it stalls. In a clustered network with as many links they often do, and it
  mostly takes everyone: the opposite of what an infection does.
model:
  compartments: [Undecided, Adopted]
  transitions:
    adoption: {from: Undecided, to: Adopted, rate: "0.5 * (neighbours(Adopted) >= 2)"}
population:
  network: {generator: regular, size: 2000, mean_degree: 6, per_run: true}
initial: {Adopted: 20}
simulation: {until: 500, runs: 50, seed: 1}
outcomes:
  adopters: {value: final(Adopted / N), label: Share who adopt}
label: random
alternatives:
  clustered:
    population:
      network: {generator: watts-strogatz, size: 2000, mean_degree: 6, rewire: 0.05, per_run: true}
