"""`python -m symepi`."""

from symepi.cli import main

if __name__ == "__main__":
    main()
