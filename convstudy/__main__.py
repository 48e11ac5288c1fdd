"""`python -m convstudy` is the `convstudy` command."""

import sys

from convstudy.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
