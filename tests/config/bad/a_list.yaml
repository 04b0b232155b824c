- model
- event
#> a_list.yaml:1: expected a config with the keys `model` and `event`. `rarecli init` writes one to
#> start from.
