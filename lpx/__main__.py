import sys

from lpx._cli.main import main

sys.exit(main())
