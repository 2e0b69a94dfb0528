# Right: 4,000 people in two groups, and a warning that a total was left out. Likewise for any row that is the sum of the others and is not named like them.
model: sir
population: {groups: total-first.csv}
initial: {I: 1}
