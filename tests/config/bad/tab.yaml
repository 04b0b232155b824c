model:
  kind: tandem
	arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> tab.yaml:3: a tab indents this line. Use spaces.
