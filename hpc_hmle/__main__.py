import sys

from hpc_hmle.cli.main import main

sys.exit(main())
