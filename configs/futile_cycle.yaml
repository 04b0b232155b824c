# A reaction network with six species.
# Two enzymes undo each other's work. Does the product halve within 100 seconds?
model:
  kind: ctmc
  state: {kinase: 1, substrate: 50, bound: 0, phosphatase: 1, product: 50, held: 0}
  # The assignments of one `set` happen together.
  transitions:
    - name: bind
      rate: kinase * substrate
      set: {kinase: kinase - 1, substrate: substrate - 1, bound: bound + 1}
    - name: unbind
      rate: bound
      set: {kinase: kinase + 1, substrate: substrate + 1, bound: bound - 1}
    - name: convert
      rate: 0.1 * bound
      set: {kinase: kinase + 1, product: product + 1, bound: bound - 1}
    - name: hold
      rate: phosphatase * product
      set: {phosphatase: phosphatase - 1, product: product - 1, held: held + 1}
    - name: release
      rate: held
      set: {phosphatase: phosphatase + 1, product: product + 1, held: held - 1}
    - name: revert
      rate: 0.1 * held
      set: {phosphatase: phosphatase + 1, substrate: substrate + 1, held: held - 1}
event:
  target: product <= 25
  horizon: 100
# Few states can be reached, so `rarecli exact` solves this model too.
reference: exact
