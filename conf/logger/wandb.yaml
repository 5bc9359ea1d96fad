name: wandb
project: neural-ivp
entity: null
mode: auto # online with a login, else offline
