name: Reopening a campus
description: >
  An autumn term for 4,000 invented people, after Boston University's study of 2020. Infection comes
  in from outside at one case a day for each 30,000. Each alternative adds a measure to the one
  before, and the aim is to come near the line that imports alone would draw.
model: covid
population:
  campus:
    roster: roster.csv
    courses: courses.csv
    enrolment: enrolment.csv
    teaching: teaching.csv
    housing: housing.csv
parameters:
  outside_incidence: 1 / 30000
  sensitivity: 0.9
  turnaround: 1
interventions:
  - imports: {rate: outside_incidence}
simulation: {start: 2020-09-02, until: 2020-12-19, runs: 48, seed: 1, probability: linear}
alternatives:
  masks and platoons:
    interventions:
      - masks: {efficacy: 0.5, layers: [class]}
      - platoons: true
  smaller households:
    extends: masks and platoons
    interventions:
      - bathrooms: {size: 10}
      - {layer: building, factor: 0}
  symptom reporting:
    extends: smaller households
    interventions:
      - reporting: {probability: 0.75, sensitivity: sensitivity, turnaround: turnaround}
      - isolation:
          days: 10
          until_recovered: true
          cleaning: 1
          in_hospital: [severe, precritical, critical, dying]
  weekly testing:
    extends: symptom reporting
    interventions:
      - testing: {every: 7, sensitivity: sensitivity, turnaround: turnaround}
  tracing:
    extends: weekly testing
    interventions:
      - tracing: {probability: {room: 1, bathroom: 1, floor: 0.3, class: 0.3}, delay: 1}
      - quarantine: {days: 14}
