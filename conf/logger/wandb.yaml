name: wandb
project: neural-ivp
entity: null
mode: auto # online with a login, else offline
tags: []
run_name: null # logger.name=TEXT sets it too
