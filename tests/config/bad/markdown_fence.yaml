```yaml
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
```
#> markdown_fence.yaml:1: this is a Markdown fence. Delete the lines that start with ```.
