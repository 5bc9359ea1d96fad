"""The same program as the `neural-ivp` command. Try `python train.py --help`."""

# Hydra's tab completion serves only a script that has the text "@hydra.main" in it, as here.

from neural_ivp.cli import main

if __name__ == "__main__":
    main()
