"""``python -m setarith.cli``"""

from ._main import main

raise SystemExit(main())
