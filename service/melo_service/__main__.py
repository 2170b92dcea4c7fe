import sys

from melo_service.cli import main

sys.exit(main())
