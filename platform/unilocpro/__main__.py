import sys

from unilocpro.cli.main import main

sys.exit(main())
