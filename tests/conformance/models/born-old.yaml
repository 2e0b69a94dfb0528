model: sir-demography
parameters: {beta: {for_r0: 15}, gamma: 52, mu: 1/60}
population: {country: KEN}
initial: {I: 1000, R: {fraction: 0.93}}
simulation: {unit: year, until: 50}
