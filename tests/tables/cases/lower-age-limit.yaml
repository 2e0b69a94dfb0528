# Right: groups of 1,000 and 3,000, matched to the matrix.
model: sir
population: {groups: lower-age-limit.csv, contacts: lower-age-limit-contacts.csv}
initial: {I: 1}
