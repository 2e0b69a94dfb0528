name: One disease, two countries
description: >
  The same disease in a million people of the United Kingdom and of Kenya. Kenya is younger and its
  people have more contacts, so the same chance of transmission gives twice the R0. The contact
  matrices are the estimates of Prem, Cook and Jit (2017), and age changes nothing else here.
model: sir
parameters: {beta: 0.04, gamma: 0.25}
population: {country: GBR, size: 1000000}
initial: {I: 10}
simulation: {until: 150}
alternatives:
  UK, schools shut:
    interventions: [{layer: school, factor: 0}]
  Kenya:
    population: {country: KEN, size: 1000000}
  Kenya, schools shut:
    extends: Kenya
    interventions: [{layer: school, factor: 0}]
