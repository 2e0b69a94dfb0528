# Right: 4,000 people, as 85+ lies within 65+, with a warning.
model: sir
population: {groups: overlapping-bands.csv, ages: [0, 65]}
initial: {I: 1}
