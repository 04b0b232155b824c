# L'Ecuyer et al., §1.5: h1, h2 and h3 under fixed effort, against every truncation.
parameters: {L: 30}
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= L
  stop: x1 + x2 == 0
method: {kind: fixed_effort, effort: 4000}
budget: {steps: 8e8}
reference: exact
seed: 1
sweep:
  importance:
    - x2
    - (x2 + min(0, x2 + x1 - L)) / 2
    - x2 + min(x1, L - x2 - 1) * (1 - x2 / L)
  method.truncation:
    - {kind: none}
    - {kind: deterministic}
    - {kind: probabilistic}
    - {kind: periodic}
    - {kind: tagged}
    - {kind: probabilistic, resplit: true}
    - {kind: periodic, resplit: true}
    - {kind: tagged, resplit: true}
