name: What matters most on a campus
description: >
  The campus example with every measure in force. Each alternative moves one lever, for better or
  for worse: the testing interval, turnaround, tracing, compliance and outside incidence.
model: covid
population: {campus: {size: 4000}}
parameters:
  interval: 7
  turnaround: 1
  tracing: 0.8
  compliance: 0.9
  outside_incidence: 1 / 30000
interventions:
  - imports: {rate: outside_incidence}
  - masks: {efficacy: 0.5, layers: [class], compliance: compliance}
  - platoons: true
  - bathrooms: {size: 10}
  - {layer: building, factor: 0}
  - reporting: {probability: 0.75, sensitivity: 0.9, turnaround: turnaround, compliance: compliance}
  - testing: {every: interval, sensitivity: 0.9, turnaround: turnaround, compliance: compliance}
  - tracing:
      probability: {room: tracing, bathroom: tracing, floor: 0.3 * tracing, class: 0.3 * tracing}
      delay: 1
  - quarantine: {days: 14, compliance: compliance}
simulation: {start: 2020-09-02, until: 2020-12-19, runs: 48, seed: 1, probability: linear}
alternatives:
  tests every 3 days: {parameters: {interval: 3}}
  tests every 14 days: {parameters: {interval: 14}}
  results the same day: {parameters: {turnaround: 0}}
  results in 3 days: {parameters: {turnaround: 3}}
  full tracing: {parameters: {tracing: 1}}
  no tracing: {parameters: {tracing: 0}}
  full compliance: {parameters: {compliance: 1}}
  70% compliance: {parameters: {compliance: 0.7}}
  half the imports: {parameters: {outside_incidence: 0.5 / 30000}}
  three times the imports: {parameters: {outside_incidence: 3 / 30000}}
