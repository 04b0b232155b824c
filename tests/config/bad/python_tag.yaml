model:
  kind: tandem
  arrival: !!python/object/apply:os.getpid []
  service: [4, 2]
event:
  target: x2 >= 9
#> python_tag.yaml:3: the YAML tag "tag:yaml.org,2002:python/object/apply:os.getpid" is not
#> allowed.
