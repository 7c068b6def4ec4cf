"""`python -m lossnet`."""

import sys

from lossnet._cli import main

if __name__ == "__main__":
    sys.exit(main())
