import sys

from rascil_hankel.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
