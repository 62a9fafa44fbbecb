import sys

from bayespref.cli import main

sys.exit(main())
