import sys

from pytrilinos_stokes.cli.main import main

sys.exit(main())
