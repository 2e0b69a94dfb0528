name: Flattening the curve
description: >
  Three ways to cut contacts, and what each does to the peak. A hard, short lockdown only delays it;
  a lasting cut lowers it; a brake that follows the number of cases holds it at a ceiling.
model: sir
parameters: {beta: {for_r0: 2.5}, gamma: 0.2}
population: {size: 100000}
initial: {I: 10}
simulation: {until: 250}
alternatives:
  lockdown for 30 days:
    interventions: [{layer: all, factor: 0.3, start: 15, end: 45}]
  lasting 35% cut:
    interventions: [{layer: all, factor: 0.65, start: 15}]
  brake at 5,000 cases:
    interventions: [{layer: all, factor: 0.3, when: I > 5000, lift: I < 2000}]
