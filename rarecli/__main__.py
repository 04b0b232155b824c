"""The entry point of `python -m rarecli`."""

from rarecli.cli.app import main

main()
