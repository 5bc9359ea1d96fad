"""The same program as the `neural-ivp` command. Try `python train.py --help`."""

from neural_ivp.cli import main

if __name__ == "__main__":
    main()
