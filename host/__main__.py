"""`python -m fadekey.host` is the `fadekey` command."""

from .cli import main

main()
