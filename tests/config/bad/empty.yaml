#> empty.yaml: expected a config with the keys `model` and `event`. `rarecli init` writes one to
#> start from.
