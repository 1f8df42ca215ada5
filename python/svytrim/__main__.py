"""`python -m svytrim`."""

from ._cli.main import main

raise SystemExit(main())
