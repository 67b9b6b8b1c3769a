"""Takes the place of /app/python-executor/main.py in the gateway's image."""

from sidecar.cli import main

if __name__ == "__main__":
    main()
