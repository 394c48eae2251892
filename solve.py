"""Run the command from a checkout: python solve.py yoghurt"""

from formulations.cli import main

if __name__ == "__main__":
    main()
