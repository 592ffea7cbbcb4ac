"""``python -m robustdask``."""

from robustdask.cli import main

if __name__ == "__main__":
    main()
