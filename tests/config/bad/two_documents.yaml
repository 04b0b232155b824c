model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
---
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> two_documents.yaml:7: a second document starts at "---". Keep one a file.
