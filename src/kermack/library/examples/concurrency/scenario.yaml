name: Concurrency against serial monogamy
description: >
  A sexually transmitted infection on main and casual partnerships. In both alternatives people have
  as many partnerships of each kind, which last as long, and make as many acts. Where a person has at
  most one of each kind at a time, infection waits for the next. Where they overlap, it spreads
  further, unless it is so catching that it reaches nearly everyone who has a partner anyway. The
  numbers are made up.
model:
  compartments: [S, I]
  transitions:
    infection: {from: S, to: I, rate: acts * per_act, by: I}
    clearance: {from: I, to: S, duration: 365}
parameters: {acts: 0.25, per_act: 0.06}
population:
  network:
    layers:
      main: {generator: partnerships, size: 4000, mean_degree: 0.6, duration: 1000, max_degree: 1}
      casual: {generator: partnerships, mean_degree: 0.3, duration: 150, max_degree: 1, weight: 0.5}
initial: {I: 200}
simulation: {until: 3650, every: 10, runs: 40, seed: 1}
outcomes:
  prevalence: {value: final(I / N), label: Infected after ten years}
label: one of each at a time
alternatives:
  concurrent:
    population:
      network:
        layers:
          main: {generator: partnerships, size: 4000, mean_degree: 0.6, duration: 1000}
          casual: {generator: partnerships, mean_degree: 0.3, duration: 150, weight: 0.5}
