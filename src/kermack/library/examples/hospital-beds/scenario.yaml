name: Will the beds run out?
description: >
  Two plans for the same vaccine doses, against the chance that hospital beds run out. The disease
  and its numbers are invented; the million people have the ages and contacts of the United Kingdom.
  The vaccine goes to those not yet infected, and at once cuts their risk by its efficacy.
  Care is the same beyond capacity, so deaths are understated where beds run out.
label: no vaccine
model:
  compartments: [S, V, E, I, H, R, D]
  outside: [D]
  transitions:
    infection: {from: S, to: E, rate: beta, by: I}
    breakthrough: {from: V, to: E, rate: beta * (1 - efficacy), by: I}
    onset: {from: E, to: I, duration: 3}
    course: {from: I, to: {H: admitted, R: 1 - admitted}, duration: 5}
    leaving: {from: H, to: {D: fatal, R: 1 - fatal}, duration: stay}
parameters:
  beta: {for_r0: r0}
  admitted: {0-19: 0.002, 20-64: 0.012, 65+: 0.09}   # of infections
  fatal: {0-19: 0.01, 20-64: 0.05, 65+: 0.25}        # of admissions
  doses: 4000                                        # a day
  capacity: 450
uncertain:
  r0: {dist: uniform, low: 1.4, high: 1.6}
  efficacy: {dist: beta, a: 20, b: 10}
  stay: {dist: gamma, mean: 8, sd: 1.5}              # days
population: {country: GBR, size: 1000000, ages: [0, 20, 65]}
initial: {I: 200}
simulation: {start: 2026-10-01, until: 2027-09-30, runs: 200, seed: 1}
outcomes:
  overflow: {value: peak(H) > capacity, label: Beds run out}
  beds: {value: peak(H), label: Most beds needed}
  days_over: {value: time_with(H > capacity), label: Time over capacity}
  deaths: final(D)
alternatives:
  oldest first:
    interventions:
      - {move: {from: S, to: V}, flow: doses, start: 2026-11-01, end: 2026-12-31, groups: [65+, 20-64]}
  working age first:
    interventions:
      - {move: {from: S, to: V}, flow: doses, start: 2026-11-01, end: 2026-12-31, groups: [20-64, 65+]}
